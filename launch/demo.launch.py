"""The whole story on a simulated robot, in a ROS domain of its own."""

import json
import subprocess
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

from launch import LaunchDescription
from launch.actions import OpaqueFunction, SetEnvironmentVariable

shared = SimpleNamespace(**run_path(str(Path(__file__).with_name("shared.py"))))


def start(context):
    given = [context.launch_configurations[name] for name in ("robot", "output", "domain", "runs")]
    done = subprocess.run([shared.python(), "-m", "trajcert.demo.launcher", *given], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr.strip())
    plan = json.loads(done.stdout.splitlines()[-1])
    return [
        *(SetEnvironmentVariable(name, value) for name, value in plan["environment"].items()),
        *(
            shared.process(
                node, parameters=files, output="screen" if node == "demo" else "own_log", on_exit=shared.finish
            )
            for node, files in plan["nodes"].items()
        ),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            shared.argument("output", "A new folder for what the demo writes.", ""),
            shared.argument("domain", "Its ROS_DOMAIN_ID; by default not yours.", ""),
            shared.argument("robot", "The simulated robot: `trajcert demo --help` lists them.", "basic"),
            shared.argument("runs", "How many runs to record. Fewer give a higher risk.", ""),
            OpaqueFunction(function=start),
        ]
    )
