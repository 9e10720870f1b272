"""Packaging for pip and colcon alike. It stays here: colcon cannot read a [project] table."""

from glob import glob
from pathlib import Path

from setuptools import find_packages, setup


def requirements(name: str) -> list[str]:
    """A list in requirements/. `colcon build --symlink-install` runs a link to this file, from another folder."""
    lines = (Path(__file__).resolve().parent / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


setup(
    name="trajcert",
    version="0.1.0",
    description="Learn a safety or reach certificate with a risk bound from a robot's runs, and monitor it live.",
    license="Apache-2.0",
    python_requires=">=3.10",
    package_dir={"": "src"},
    packages=find_packages("src"),
    package_data={"trajcert": ["py.typed", "report/*.jinja", "report/*.css"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/trajcert"]),
        ("share/trajcert", ["package.xml"]),
        ("share/trajcert/launch", glob("launch/*.py")),
        ("share/trajcert/config", glob("config/*.*")),
        # pip ignores install_scripts, so the executables of `ros2 run` are shipped as data.
        ("lib/trajcert", glob("scripts/*")),
    ],
    entry_points={"console_scripts": ["trajcert = trajcert.cli:main"]},
    install_requires=[
        *requirements("monitor"),
        "h5py>=3.10",
        "jinja2>=3.1",
        "matplotlib>=3.8",
        "protobuf>=4.25.3",
        "pyarrow>=16.1",
        "python-calamine>=0.4",
        "torch>=2.4",
    ],
    extras_require={
        "ros": requirements("ros"),
        "ros-kilted": [name.replace("jazzy", "kilted") for name in requirements("ros")],
        "ardupilot": ["pymavlink>=2.4.41"],
        "dask": ["distributed>=2024.1"],
        "mujoco": ["mujoco>=3.1"],
        "dev": [
            "hypothesis",
            "jsonschema",
            "mypy",
            "psutil",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
            "xlsxwriter",
        ],
    },
)
