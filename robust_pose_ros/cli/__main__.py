from robust_pose_ros.cli.main import main

main()
