"""Runs `robust-pose` until its stdin closes, so that a batch's replay ends with its parent."""

import os
import signal
import threading

from robust_pose_ros.cli.main import main


def _follow_parent() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_follow_parent, daemon=True).start()
    main()
