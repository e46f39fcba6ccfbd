"""The commands' arguments. This imports nothing heavy, so that --help is instant."""

import argparse
from typing import NoReturn

from pytrace._version import __version__


class _Parser(argparse.ArgumentParser):
    """Reports a bad argument in one line, without the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def _survey_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("counts", help="the table of counts or presences")
    parser.add_argument("--samples", metavar="FILE", help="covariates, a row for each sample")
    parser.add_argument("--taxonomy", metavar="FILE", help="ranks or lineages, a row for each species")
    parser.add_argument("--traits", metavar="FILE", help="traits, a row for each species")
    parser.add_argument("--tree", metavar="FILE", help="a phylogeny: Newick, Nexus, QIIME 2 or an R object")
    add = parser.add_argument_group("where a file leaves it open").add_argument
    add("--layout", choices=["wide", "long"], help="a matrix, or a row for each record")
    add("--species-in", choices=["rows", "columns"], help="the orientation of a wide table")
    add("--species-columns", metavar="FIRST:LAST", help="the columns of counts, where others hold covariates")
    add(
        "--columns",
        action="append",
        metavar="ROLE=NAME,...",
        help="of a long table, as in sample=plot,species=taxon,count=cover; the flag or a role may be repeated",
    )
    add(
        "--annotations",
        action="extend",
        type=lambda text: [name.strip() for name in text.split(",") if name.strip()],
        metavar="A,B",
        help="the rows and columns of numbers that are no counts; '' for none",
    )
    add("--missing", choices=["absent", "unassessed"], help="what a missing cell, such as NA, means")
    add("--min-count", type=float, metavar="N", help="the least count that is a presence")
    add("--sheet", metavar="NAME", help="the sheet or R object with the counts; any FILE may be FILE#NAME")
    add("--label", help="of a mothur shared file")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1250")


def _run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, help="makes the random draws repeatable")
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show progress (default: at a terminal)"
    )


def _csv_or_netcdf_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="CSV, or NetCDF if it ends in .nc (default: CSV on stdout)"
    )


def _model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("--formula", default="~ 1", help="the covariates, as in R: '~ site + week' (default: none)")
    add("--drop-incomplete", action="store_true", help="leave out samples that lack one of those covariates")
    add("--method", choices=["ep", "laplace"], default="ep", help="laplace is the paper's truncated recipe")
    add("--truncation", type=int, metavar="P", help="the total number of columns, for --method laplace")
    add(
        "--tail", choices=["flexible", "trace"], default="flexible", help="learn the tail, or fix the paper's"
    )
    add(
        "--sample-effects",
        action=argparse.BooleanOptionalAction,
        help="give each sample an effect of its own",
    )
    add("--no-standardize", dest="standardize", action="store_false", help="apply priors to raw covariates")
    add(
        "--factors", type=int, default=0, metavar="N", help="latent factors, which let species occur together"
    )
    add("--trait-formula", metavar="FORMULA", help="traits that shape the responses and commonness")
    add(
        "--ranks",
        type=lambda text: text.split(","),
        metavar="A,B",
        help="ranks within which responses are alike",
    )
    add("--phylogeny", action="store_true", help="let species that are close in the tree respond alike")
    add(
        "--min-prevalence",
        type=int,
        metavar="K",
        help="species in fewer samples were removed (default: detect)",
    )
    add("--gamma", type=float, help="fix the expected richness of a central sample")
    add("--beta-variance", type=float, metavar="V", help="fix the responses' prior at N(0, V)")
    add("--draws", type=int, default=1000, metavar="N", help="posterior draws in each chain (default: 1000)")
    add("--chains", type=int, metavar="N", help="the number of chains")
    add(
        "--iterations",
        type=int,
        metavar="N",
        help="the most steps of ep, or the length of each laplace chain",
    )
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, or its scheduler file")
    add("--checkpoint", metavar="FILE", help="keeps the progress, so that the same command carries on")


def _threads_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="default: one for each processor")


def _fit_arguments(parser: argparse.ArgumentParser) -> None:
    _survey_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the NetCDF file to write")
    _model_arguments(parser)
    _threads_argument(parser)
    _run_arguments(parser)


def _discover_arguments(parser: argparse.ArgumentParser) -> None:
    future = parser.add_mutually_exclusive_group()
    future.add_argument(
        "--effort", type=int, metavar="N", help="samples like the fitted ones (default: as many again)"
    )
    future.add_argument("--newdata", metavar="FILE", help="covariates of planned samples, in order")
    parser.add_argument("--relative-to", metavar="COLUMN=VALUE", help="count what is new to these samples")
    parser.add_argument("--level", type=float, default=0.9, help="of the interval (default: 0.9)")
    _csv_or_netcdf_output(parser)
    _run_arguments(parser)


def _plan_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--candidates", required=True, metavar="FILE", help="covariates of the samples on offer"
    )
    parser.add_argument(
        "--budget", required=True, type=float, help="a number of samples, or an amount with --costs"
    )
    parser.add_argument("--costs", metavar="COLUMN", help="the candidates' column of costs")
    parser.add_argument("-o", "--output", metavar="FILE", help="a CSV file (default: stdout)")


def _predict_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--newdata", metavar="FILE", help="covariates of new samples (default: the fitted samples)"
    )
    parser.add_argument(
        "--species",
        nargs="+",
        action="extend",
        metavar="ID",
        help="only these; one that was never seen must be a tip of the tree or a row of --traits",
    )
    parser.add_argument("--traits", metavar="FILE", help="traits or ranks of the species to predict")
    parser.add_argument("--draws", type=int, metavar="N", help="posterior draws, in place of their mean")
    parser.add_argument("--kind", choices=["probability", "presence"], default="probability")
    _csv_or_netcdf_output(parser)
    _run_arguments(parser)


def _map_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--grid", required=True, metavar="FILE", help="NetCDF or GeoTIFF, with a layer for each covariate")
    add("-o", "--output", required=True, metavar="FILE", help="NetCDF (.nc) or GeoTIFF (.tif)")
    add("--species", nargs="+", action="extend", metavar="ID", help="adds these species' probabilities")
    add(
        "--constant",
        action="append",
        metavar="NAME=VALUE",
        help="a covariate's value in every cell, such as year=2024; may be repeated",
    )
    add("--level", type=float, default=0.9, help="of the limits (default: 0.9)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show progress (default: at a terminal)")


def _report_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the HTML file to write")
    parser.add_argument("--by", metavar="COLUMN", help="splits the curves and the wheel, such as the site")


def _export_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="PATH", help="a workbook (.xlsx), or a folder for CSV files")
    add("--level", type=float, default=0.9, help="of the intervals (default: 0.9)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show progress (default: at a terminal)")


def _validate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--folds", type=int, metavar="N", help="of the cross-validation (default: 4, or as many as possible)")
    add("--splits", type=int, default=10, metavar="N", help="of the backtest (default: 10)")
    add("--by", metavar="COLUMN", help="holds out its groups whole, such as sites")
    add("--blocks", nargs="+", metavar="COLUMN", help="coordinates, for folds that are blocks of space")
    add("--after", metavar="COLUMN", help="times, so that later samples are predicted from earlier ones")
    _run_arguments(parser)


def _demo_arguments(parser: argparse.ArgumentParser) -> None:
    _threads_argument(parser)
    parser.add_argument(
        "-o", "--output", default="pytrace-demo", metavar="FOLDER", help="default: pytrace-demo"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pytrace", description="Model every species of a survey, and forecast new ones.")
    parser.add_argument("--version", action="version", version=f"pytrace {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *, reads_fit: bool = False) -> argparse.ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        # Abbreviated flags would stop working whenever a new flag began the same way.
        added = commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)
        if reads_fit:
            added.add_argument("fit", help="a file written by pytrace fit")
            _threads_argument(added)
        return added

    _survey_arguments(command("check", "show how the files were understood"))
    _fit_arguments(command("fit", "fit a survey and save the result"))
    command("summary", "describe a fit in plain words", reads_fit=True)
    _discover_arguments(command("discover", "forecast the new species in further samples", reads_fit=True))
    _plan_arguments(command("plan", "choose future samples for the most new species", reads_fit=True))
    _predict_arguments(command("predict", "predict each species' occurrence", reads_fit=True))
    _map_arguments(command("map", "map richness and new species over a grid", reads_fit=True))
    _report_arguments(command("report", "write the findings as one HTML file", reads_fit=True))
    _export_arguments(command("export", "write the results as tables", reads_fit=True))
    _validate_arguments(
        command("validate", "check a fit, test its terms and its predictions", reads_fit=True)
    )
    _demo_arguments(command("demo", "run the whole job on a simulated survey"))
    return parser
