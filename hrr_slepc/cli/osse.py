"""`osse`: compare predicted with realised error reductions."""

import argparse
import hashlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

from hrr_slepc.cli.arguments import add_wall_time, count, positive, region, stop_request
from hrr_slepc.cli.job import Job, Outcome, table
from hrr_slepc.cli.osse_study import Flow, Request, Study
from hrr_slepc.diagnostics.osse.changes import STRATEGIES
from hrr_slepc.diagnostics.osse.statistics import summarise
from hrr_slepc.diagnostics.osse.twin import CONTROL, Experiment
from hrr_slepc.eigen.groups import Groups
from hrr_slepc.errors import InputError
from hrr_slepc.io.atomic import write_bytes
from hrr_slepc.io.journal import Journal
from hrr_slepc.io.networks import read_network
from hrr_slepc.parallel import on_root
from hrr_slepc.protocol.network import Instrument, Network


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("flows", type=Path, nargs="+", metavar="CASE.toml|RUN.h5", help="one for each flow")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="for the journal and the results")
    add("--realisations", type=count, default=50, metavar="N", help="per flow, in whole batches (50)")
    add(
        "--network",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="soundings to add",
    )
    add("--soundings", type=count, metavar="K", help="add K soundings by each strategy")
    add("--strategies", nargs="+", choices=STRATEGIES, help="how to choose their sites (all three)")
    add(
        "--spacing-km",
        type=positive,
        default=280.0,
        metavar="D",
        help="of the target strategy's lattice (280)",
    )
    add(
        "--deny",
        type=region,
        action="append",
        default=[],
        metavar="W,E,S,N",
        help="withhold routine data here",
    )
    add("--deny-instrument", choices=get_args(Instrument), action="append", default=[], help="withhold these")
    add("--unperturbed", action="store_true", help="also assimilate the added soundings without their errors")
    add(
        "--leads",
        type=float,
        nargs="+",
        default=[],
        metavar="HOURS",
        help="add nonlinear forecasts at these leads",
    )
    add(
        "--amplitude", type=positive, default=1.0, help="multiplies the errors of the nonlinear forecasts (1)"
    )
    add("--seed", type=int, default=0, help="of every random number (0)")
    add("--batch", type=count, default=Experiment.batch, metavar="N", help="realisations solved together (5)")
    add("--tolerance", type=positive, default=Experiment.tolerance, help="of the minimisations (0.001)")
    add(
        "--ranks-per-model", type=count, default=1, metavar="N", help="for a model too large for one rank (1)"
    )
    add("--figure", action="store_true", help="also draw FOLDER/osse.png")
    add("--resume", action="store_true", help="carry on from FOLDER, perhaps to more realisations")
    add_wall_time(parser)


def run(arguments: argparse.Namespace, job: Job) -> Outcome:
    stop = stop_request(arguments.wall_time)
    if arguments.figure:
        from hrr_slepc.report.osse_plates import comparison
    experiment = Experiment(
        tuple(sorted(set(arguments.leads))),
        arguments.amplitude,
        arguments.unperturbed,
        arguments.seed,
        arguments.batch,
        arguments.tolerance,
    )
    if arguments.realisations < 2:
        raise InputError("--realisations: a confidence interval needs at least 2")
    if arguments.amplitude != 1 and not arguments.leads:
        raise InputError("--amplitude changes only the nonlinear forecasts; add --leads 0")
    if job.comm.size % arguments.ranks_per_model:
        raise InputError(
            f"--ranks-per-model {arguments.ranks_per_model} does not divide {job.comm.size} ranks"
        )
    request = on_root(job.comm, lambda: _request(arguments))
    flows = on_root(job.comm, lambda: [Flow.read(path) for path in arguments.flows])
    journal, groups = Journal(arguments.output), Groups(job.comm.size // arguments.ranks_per_model, job.comm)
    study = Study(flows, request, experiment, journal, groups, job, stop)
    study.check()
    settings = {"flows": [flow.label for flow in flows], "networks": _label(request), **asdict(experiment)}
    on_root(job.comm, lambda: journal.begin(settings, arguments.resume))
    results = study.run(-(-arguments.realisations // experiment.batch))

    names = experiment.forecasts, study.analyses()
    document = summarise(results, *names) | {
        "flows": [
            {"path": str(flow.path), "variance": result.variance, **summarise([result], *names)}
            for flow, result in zip(flows, results, strict=True)
        ]
    }
    on_root(job.comm, lambda: journal.write("results", document))
    if arguments.figure:
        on_root(
            job.comm, lambda: write_bytes(journal.folder / "osse.png", comparison(document).render(dpi=80))
        )
    return Outcome(document, _text(document))


def _request(arguments: argparse.Namespace) -> Request:
    if arguments.strategies and not arguments.soundings:
        raise InputError("--strategies needs --soundings")
    if arguments.soundings and arguments.ranks_per_model > 1:
        raise InputError(
            "--soundings needs a model on one rank; run `plan`, and give its file with --network"
        )
    strategies = tuple(dict.fromkeys(arguments.strategies or STRATEGIES)) if arguments.soundings else ()
    networks, taken = [], {CONTROL, "withheld", *strategies}
    for path in arguments.network:
        networks.append(network := read_network(path))
        if network.name in taken:
            raise InputError(
                f"{path}: another experiment is already called '{network.name}'; rename the file"
            )
        taken.add(network.name)
    return Request(
        tuple(networks),
        strategies,
        arguments.soundings or 0,
        arguments.spacing_km,
        tuple(arguments.deny),
        tuple(arguments.deny_instrument),
    )


def _label(request: Request) -> str:
    """A digest that does not depend on where the network files lie."""

    def placeless(network: Network) -> Network:
        return replace(network, soundings=tuple(replace(item, origin="") for item in network.soundings))

    plain = replace(request, networks=tuple(map(placeless, request.networks)))
    return hashlib.sha256(repr(plain).encode()).hexdigest()


def _text(document: dict[str, Any]) -> str:
    def shown(interval: dict[str, float]) -> str:
        return f"{interval['value']:.3f} ± {interval['margin']:.3f}"

    parts = [
        f"{document['realisations']} realisations in {len(document['flows'])} flow(s). Fractions of the "
        "control's squared error that are removed, with 95% intervals."
    ]
    for forecast, realised in document["realised"].items():
        parts.append(
            f"\n{forecast}: the control's error in the subspace is {shown(realised['variance_ratio'])} of the "
            f"prediction, and {shown(realised['subspace_share'])} of its full error"
        )
        rows = []
        for name, result in realised["changes"].items():
            predicted = document["predicted"].get(name)
            fractions = [f"{predicted[key]:.3f}" if predicted else "" for key in ("lower", "exact", "hrr")]
            rows.append([name, *fractions, *(shown(result[key]) for key in ("projected", "full", "signal"))])
        rows += [
            [
                f"{pair['first']} − {pair['second']}",
                "",
                "",
                "",
                shown(pair["projected"]),
                shown(pair["full"]),
                "",
            ]
            for pair in realised["differences"]
        ]
        if rows:
            parts.append(table(["", "lower", "exact", "HRR", "in subspace", "in full", "signal"], rows))
    return "\n".join(parts)
