"""`evaluate`: rank candidate networks."""

import argparse
from pathlib import Path

from hrr_slepc.cli import scoring
from hrr_slepc.cli.arguments import open_run, require_output
from hrr_slepc.cli.job import Job, Outcome
from hrr_slepc.errors import InputError
from hrr_slepc.io.atomic import write_text
from hrr_slepc.io.export import table_text
from hrr_slepc.parallel import on_root


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scoring.add_networks(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="TABLE.csv", help="also write the scores here")


def run(arguments: argparse.Namespace, job: Job) -> Outcome:
    if not arguments.networks and not scoring.is_denying(arguments):
        raise InputError("give at least one network, or something to withhold with --deny")
    networks = scoring.read_networks(arguments, job)
    if arguments.output:
        require_output(job, arguments.output, [arguments.path, *arguments.networks])
    svs = open_run(arguments.path, arguments.vectors, job.comm)
    scores = scoring.score(arguments, svs, networks, job)
    rows = [scoring.score_document(item) for item in scores]
    if arguments.output:
        header = [key for key in rows[0] if key != "fraction_by_rank"]
        text = table_text(header, ([row[key] for key in header] for row in rows))
        on_root(job.comm, lambda: write_text(arguments.output, text))
    document = {"variance": scores[0].estimate.variance, "vectors": len(svs), "networks": rows}
    return Outcome(document, scoring.ranking_text(scores))
