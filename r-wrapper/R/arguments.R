# The user's arguments in the forms that Python takes.

# A fit crosses as the bytes of its NetCDF file.
archive_of <- function(fit) {
  if (!inherits(fit, "trace_fit")) {
    fail_on_input("Expected a fit from trace_fit() or read_trace().")
  }
  fit$archive
}

# R resolves the path, since Python may have another idea of "~". The file need not exist.
resolved_path <- function(path) {
  normalizePath(path, mustWork = FALSE)
}

# So that set.seed() governs whatever was given no seed.
seed_or_random <- function(seed) {
  if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed
}

formula_text <- function(formula) {
  if (is.character(formula) || is.null(formula)) {
    return(formula)
  }
  lines <- deparse(formula, width.cutoff = 500) # the widest that deparse() allows
  paste(lines, collapse = " ")
}

# Without a formula, every column of XData is a covariate.
model_formula <- function(XFormula, XData) {
  if (!is.null(XFormula)) {
    return(formula_text(XFormula))
  }
  if (is.null(XData)) "~ 1" else "~ ."
}

# What the user chose, so that advice names only those parts of an Hmsc model that go unused.
fit_choices <- function(XFormula, XData, TrFormula, has_phylogeny, has_factors) {
  list(
    formula = paste(model_formula(XFormula, XData), collapse = " "), has_formula = !is.null(XFormula),
    has_traits = !is.null(TrFormula), has_phylogeny = has_phylogeny, has_factors = has_factors
  )
}

# Numbers of factors by level go as a list, because a vector would lose its names on the way.
factor_counts <- function(factors) {
  if (is.null(names(factors))) factors else as.list(factors)
}

# So do the columns of a long table. A name that is repeated, as c() numbers it, has several columns.
columns_by_role <- function(columns) {
  if (is.null(columns)) {
    return(NULL)
  }
  is_choice <- function(column) is.character(column) || is.null(column) # count = NULL says that there is none
  if (length(columns) == 0 || !all_named(columns) || !all(vapply(columns, is_choice, NA))) {
    fail_on_input('columns must name each column by its role, as in c(sample = "plot", species = "taxon").')
  }
  roles <- sub("[0-9]+$", "", names(columns))
  lapply(split(as.list(columns), factor(roles, unique(roles))), unlist, use.names = FALSE)
}

# R's na.action is another way to say drop_incomplete. NULL leaves a fit's own setting.
drops_incomplete <- function(drop_incomplete, action) {
  if (is.null(action)) {
    return(drop_incomplete)
  }
  is_action <- function(name) identical(action, name) || identical(action, getExportedValue("stats", name))
  if (!is_action("na.omit") && !is_action("na.fail")) {
    fail_on_input("na.action must be na.omit, which leaves out samples that lack a covariate, or na.fail.")
  }
  either_name(drop_incomplete = drop_incomplete, na.action = is_action("na.omit"))
}

# An argument that has both Python's name and Hmsc's.
either_name <- function(...) {
  given <- Filter(Negate(is.null), list(...))
  if (length(given) > 1) {
    fail_on_input(sprintf("%s and %s are two names for one argument. Give only one.", names(given)[1], names(given)[2]))
  }
  if (length(given) == 1) given[[1]]
}

fixed_priors <- function(priors) {
  if (length(priors) == 0) NULL else as.list(priors)
}

# The rows of Y may have been dropped or reordered since it was read. If they were renamed, the totals are not known.
totals_by_row <- function(survey) {
  totals <- unname(survey$total_count[rownames(survey$Y)])
  if (length(totals) == nrow(survey$Y) && !anyNA(totals)) totals else NULL
}

# Sequences and posterior draws can be large, and are not used.
without_bulk <- function(x) {
  if (identical(class(x)[1], "phyloseq")) {
    x@refseq <- NULL
  } else if (inherits(x, "Hmsc")) {
    x$postList <- NULL
    if (!is.null(x[["C"]])) x[["C"]] <- TRUE # only its presence matters
  }
  x
}

# A phylo crosses as the arrays that it is made of. Text is a path, or the lines of a Newick file.
tree_argument <- function(tree) {
  if (inherits(tree, "trace_survey")) {
    if (is.null(tree$phyloTree)) fail_on_input("The survey that was given as the tree holds none.")
    return(tree$phyloTree)
  }
  if (!is.character(tree) || is.matrix(tree)) {
    return(without_bulk(tree))
  }
  text <- paste(tree, collapse = "\n")
  may_be_newick <- grepl("(", text, fixed = TRUE, useBytes = TRUE)
  if (may_be_newick) text else resolved_path(text)
}

# Tables and a tree that are given take the place of those that Y brings.
survey_parts <- function(Y, XData = NULL, taxonomy = NULL, TrData = NULL, tree = NULL, phylogeny = FALSE,
                         missing = NULL, choices = NULL) {
  totals <- NULL
  notes <- NULL
  brought_tree <- NULL
  if (inherits(Y, "trace_survey")) {
    totals <- totals_by_row(Y)
    notes <- as.character(attr(Y, "notes"))
    if (is.null(XData)) XData <- Y$XData
    if (is.null(taxonomy)) taxonomy <- Y$taxonomy
    if (is.null(TrData)) TrData <- Y$TrData
    if (is.null(tree)) brought_tree <- Y$phyloTree
    Y <- Y$Y
  }
  if (inherits(Y, "Matrix")) {
    # Matrix has many layouts, and Python needs to know only this one.
    general <- methods::as(Y, "generalMatrix")
    Y <- methods::as(general, "CsparseMatrix")
  }
  list(
    counts = without_bulk(Y), samples = XData, taxonomy = taxonomy, traits = TrData, totals = totals,
    tree = tree_argument(tree), brought_tree = brought_tree, needs_tree = isTRUE(phylogeny),
    missing = missing, notes = notes, choices = choices
  )
}
