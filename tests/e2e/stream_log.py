"""Streams a log through a running mfld as an outside program would, and writes the poses as JSON lines.

Usage: stream_log.py INPUT PUBLISH ROBOT LOG.csv
"""
import csv
import json
import sys

import msgpack
import zmq

IN_FLIGHT = 20


def frames_of(path):
    with open(path) as file:
        for row in csv.DictReader(file):
            sensors = [name[:-2] for name in row if name.endswith("_x")]
            readings = [[float(row[f"{name}_{axis}"]) for axis in "xyz"] if row[f"{name}_x"] else None
                        for name in sensors]
            yield {"t": float(row["t"]), "b": readings}


def main(input_endpoint, publish_endpoint, robot, log):
    context = zmq.Context()
    context.linger, context.rcvtimeo = 0, 60000
    source, poses = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    source.bind(input_endpoint)
    while source.recv() != f"\1mag/{robot} ".encode():
        pass
    poses.connect(publish_endpoint)
    poses.subscribe(f"pose/{robot} ")
    poses.subscribe(f"status/{robot} ")
    poses.recv()

    def print_next_pose():
        while not (received := poses.recv()).startswith(b"pose/"):
            pass
        print(json.dumps(msgpack.unpackb(received.partition(b" ")[2])))

    unanswered = 0
    for frame in frames_of(log):
        source.send(f"mag/{robot} ".encode() + msgpack.packb(frame))
        if unanswered == IN_FLIGHT:
            print_next_pose()
        else:
            unanswered += 1
    for _ in range(unanswered):
        print_next_pose()


if __name__ == "__main__":
    main(*sys.argv[1:])
