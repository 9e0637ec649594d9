#!/usr/bin/python3
"""Publishes lines of "T X Y Z X Y Z ..." from stdin as frames, and prints the pose that comes back for each.

locate.py ROBOT MAP INPUT PUBLISH CONTROL < readings
"""
import sys

import mfl

robot, map_name, source, publish, commands = sys.argv[1:]
with mfl.Subscriber(publish, robot) as poses, mfl.Control(commands) as control, mfl.Publisher(source) as frames:
    control.use_map(map_name, robot=robot)
    frames.wait(robot)
    for line in sys.stdin:
        t, *numbers = map(float, line.split())
        frames.frame(robot, t, [numbers[i:i + 3] for i in range(0, len(numbers), 3)])
        pose = poses.next(timeout_s=30)
        place = f"{pose.p[0]:.3f} {pose.p[1]:.3f}" if pose.p else "nan nan"
        print(f"{pose.t:.3f} {pose.state} {place}")
