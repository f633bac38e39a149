from glob import glob

from setuptools import find_packages, setup

PACKAGE = "robust_pose_ros"
NODES = ["camera_localizer", "cloud_localizer", "pose_fuser", "autopilot_bridge"]

setup(
    name=PACKAGE,
    version="0.1.0",
    description="Tells a quadrotor where it is in a known map, from camera, lidar and IMU.",
    license="Apache-2.0",
    maintainer="robust_pose_ros maintainers",
    maintainer_email="maintainers@example.org",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["py.typed", "*.css", "*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.*")),
        (f"share/{PACKAGE}/config", glob("config/*")),
    ],
    install_requires=[
        "matplotlib>=3.6",
        "mcap>=1.2",
        "numba>=0.58",
        "numpy>=1.26",
        "opencv-python-headless>=4.6",
        "plotly>=5.15",
        "python-neo-lzf",
        "PyYAML",
        "rich",
        "rosbags>=0.11",
        "scipy>=1.11",
        "typer>=0.9",
    ],
    extras_require={
        "test": ["evo", "hypothesis", "poselib", "pytest", "pytest-xdist", "rotorpy", "small_gicp"],
        "scans": ["laspy[lazrs]>=2.5", "pye57>=0.4", "pyproj"],
        "fleet": ["dask[distributed]"],
        "bench": ["gtsam", "kiss-icp", "pycolmap"],
        "colcon": ["colcon-ros", "colcon-test-result", "setuptools<80"],
        "lint": ["import-linter", "mypy", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            f"robust-pose = {PACKAGE}.cli.main:main",
            *(f"{node} = {PACKAGE}.ros.nodes.executables:{node}" for node in NODES),
        ]
    },
    zip_safe=False,
)
