"""R's .rds and .RData files."""



from pytrace.errors import InputError, advise, listing
from pytrace.survey.formats.counts import Counts, Request, choose
from pytrace.survey.formats.frames import read_frame
from pytrace.survey.formats.labelled import labelled_counts
from pytrace.survey.formats.zipped import USE_TREE
from pytrace.survey.r_objects import r_experiments, r_tables, r_trees
from pytrace.survey.r_objects.r_values import RValue, parse
from pytrace.survey.tables.source import Source


def _is_readable(value: RValue) -> bool:
    return r_tables.is_table(value) or r_tables.is_bundle(value)


def _readable_objects(source: Source) -> dict[str, RValue]:
    """In an .RData file or a named list there may be several to choose from."""
    objects = parse(source.read(), source.name)
    is_rds = list(objects) == [""]
    if is_rds and objects[""].inherits("phylo"):  # or its matrix of edges would pass for the table
        raise InputError(f"{source.name} is a tree, and not a table. {USE_TREE}")
    if is_rds and not _is_readable(objects[""]):
        objects = dict(objects[""].items())
    tables = {name: value for name, value in objects.items() if _is_readable(value)}
    if not tables:
        raise InputError(f"{source.name} holds no matrix, data frame or phyloseq object.")
    return tables


def r_object(source: Source) -> RValue:
    """The table in the file. Beside a single other table, a SummarizedExperiment is read only if it is asked for."""
    tables = _readable_objects(source)
    experiments = [name for name, value in tables.items() if r_experiments.is_experiment(value)]
    others = [name for name in tables if name not in experiments]
    if source.part is None and experiments and len(others) == 1:
        advise(
            f"The table {others[0]!r} of {source.name} was read, and not {listing(experiments)}. "
            f"Choose with a path such as '{source.name}#{others[0]}'."
        )
        return tables[others[0]]
    return tables[choose(source.name, "table", list(tables), source.part)]


def read_r(source: Source, request: Request) -> Counts:
    """A data frame, a matrix, or a phyloseq, SummarizedExperiment or Hmsc object with the tree that it may hold."""
    value = r_object(source)
    if r_tables.is_frame(value):
        return read_frame(source.name, r_tables.frame(value, source.name), request, "An R data frame.")
    bundle = r_tables.bundle(value, source.name)
    classes = value.texts("class") or ["matrix"]
    counts = labelled_counts(source, bundle, request, f"An R {classes[0]}")
    if not request.has_tree:
        counts.tree = r_trees.brought_tree(value, source.name, counts.species)
    return counts
