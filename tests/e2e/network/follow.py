"""follow.py PUBLISH CONTROL KEY SERVER_KEY: follow.c, on the Python client."""
import sys

import mfl

access, control = mfl.Access(*sys.argv[3:]), None
poses = mfl.Subscriber(sys.argv[1], access=access, timeout_s=0)
while True:
    try:
        print(f"pose {poses.latest(0.2).t:.3f}")
    except mfl.Error as failure:
        print(failure)
    try:
        control = control or mfl.Control(sys.argv[2], access=access, timeout_s=1)
        control.status()
        print("control: ok", flush=True)
    except mfl.Error as failure:
        print("control:", failure, flush=True)
