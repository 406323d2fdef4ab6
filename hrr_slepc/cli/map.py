"""`map`: η, and the reduction by one sounding at each point."""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hrr_slepc.cli import scoring
from hrr_slepc.cli.arguments import add_run, open_run, require_output
from hrr_slepc.cli.job import Job, Outcome
from hrr_slepc.io.netcdf import write_dataset
from hrr_slepc.planning.single import reduction_map
from hrr_slepc.planning.targets import grid_points


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="MAP.nc")
    scoring.add_sounding(parser)


def run(arguments: argparse.Namespace, job: Job) -> Outcome:
    require_output(job, arguments.output, [arguments.path])
    return job.alone(lambda: _map(arguments))


def _map(arguments: argparse.Namespace) -> Outcome:
    like = scoring.sounding(arguments)
    fields = reduction_map(open_run(arguments.path, arguments.vectors, MPI.COMM_SELF), like)
    write_dataset(arguments.output, fields, "Where one sounding would do most")
    lat, lon = grid_points(fields["eta"])
    best = int(np.argmax(fields["fraction"].values))
    site = {
        "lat": lat[best],
        "lon": (lon[best] + 180) % 360 - 180,
        "fraction": fields["fraction"].values.flat[best],
    }
    text = "one sounding removes most, {fraction:.3f}, at lat {lat:.1f}, lon {lon:.1f}".format(**site)
    return Outcome({"best": site, "output": arguments.output}, f"{text}; the map is {arguments.output}")
