# sf points as plain tables. Their geometry becomes the coordinate columns that the formula names.

# As pytrace/support/axes.py tells a direction from a name.
east_pattern <- "(^|[_. ])(decimal|utm)?(lon|long|lng|longitude|x|e|ew|east|easting)($|[_. ])"
north_pattern <- "(^|[_. ])(decimal|utm)?(lat|latitude|y|n|ns|north|northing)($|[_. ])"
degrees_pattern <- "^(decimal_?)?(lon|long|lng|longitude|lat|latitude)$"

is_named <- function(names, pattern) {
  grepl(pattern, names, ignore.case = TRUE)
}

# NULL for text that is no formula, which Python then explains.
parsed_formula <- function(formula) {
  tryCatch(str2lang(formula), error = function(problem) NULL)
}

spatial_call <- function(node) {
  if (!is.call(node)) {
    return(NULL)
  }
  if (identical(node[[1]], quote(spatial))) node else Find(Negate(is.null), lapply(as.list(node)[-1], spatial_call))
}

# Which of a point's coordinates each name stands for. The first is X, unless the names say otherwise.
axes_of <- function(columns) {
  if (length(columns) == 1) {
    return(stats::setNames(character(), character()))
  }
  axes <- c("X", "Y", "Z")[seq_along(columns)]
  is_north_first <- length(columns) > 1 && is_named(columns[1], north_pattern) && is_named(columns[2], east_pattern)
  if (is_north_first) axes[1:2] <- c("Y", "X")
  stats::setNames(axes, columns)
}

# Of the columns in the formula's spatial().
coordinate_axes <- function(formula) {
  arguments <- as.list(spatial_call(parsed_formula(formula)))[-1]
  arguments[c("lonlat", "factors")] <- NULL
  axes_of(as.character(unique(unlist(lapply(arguments, all.vars)))))
}

# TRUE or FALSE as spatial() states it, or NA.
stated_lonlat <- function(formula) {
  stated <- as.list(spatial_call(parsed_formula(formula)))$lonlat
  if (is.null(stated)) NA else as.character(stated)[1] %in% c("TRUE", "T", "1")
}

# The axes of the columns that the table lacks: those of spatial() and `blocks`, and covariates such as x or latitude.
lacking_axes <- function(points, formula, blocks = NULL) {
  covariates <- all.vars(parsed_formula(formula))
  covariates <- covariates[is_named(covariates, degrees_pattern) | is_named(covariates, "^[xy]$")]
  by_name <- stats::setNames(c("Y", "X")[1 + is_named(covariates, east_pattern)], covariates)
  axes <- c(coordinate_axes(formula), axes_of(as.character(blocks)), by_name)
  axes[!duplicated(names(axes)) & !names(axes) %in% names(points)]
}

# The geometry in the system that the columns of spatial() are in: degrees with lonlat, and otherwise `crs`.
placed_geometry <- function(points, formula, crs) {
  geometry <- sf::st_geometry(points)
  if (is.na(sf::st_crs(geometry))) {
    return(geometry)
  }
  if (!is.null(crs)) {
    return(sf::st_transform(geometry, crs))
  }
  if (isTRUE(stated_lonlat(formula))) in_degrees(geometry) else geometry
}

in_degrees <- function(geometry) {
  is_projected <- !is.na(sf::st_crs(geometry)) && !sf::st_is_longlat(geometry)
  if (is_projected) sf::st_transform(geometry, "EPSG:4326") else geometry
}

check_points <- function(points, formula, crs, axes) {
  if (!all(sf::st_geometry_type(points) == "POINT") || any(sf::st_is_empty(points))) {
    fail_on_input("Each sample's geometry must be one point that is not empty. For areas, use sf::st_centroid().")
  }
  is_of_space <- any(names(axes) %in% names(coordinate_axes(formula)))
  if (is_of_space && is.null(crs) && is.na(stated_lonlat(formula)) && isTRUE(sf::st_is_longlat(points))) {
    fail_on_input(paste(
      "The points are in degrees, but spatial() is on a plane.",
      "Fit with spatial(..., lonlat = TRUE), or project the points with sf::st_transform()."
    ))
  }
}

# Anything but an sf object stays as it is, and so do columns that it has already. `crs` is that of the fitted points.
with_coordinates <- function(points, formula, crs = NULL, blocks = NULL) {
  if (!inherits(points, "sf")) {
    return(points)
  }
  if (!requireNamespace("sf", quietly = TRUE)) {
    fail("Points need the package sf.")
  }
  table <- sf::st_drop_geometry(points)
  axes <- lacking_axes(points, formula, blocks)
  if (length(axes) == 0) {
    return(table)
  }
  check_points(points, formula, crs, axes)
  geometry <- placed_geometry(points, formula, crs)
  for (name in names(axes)) {
    is_degrees <- is_named(name, degrees_pattern)
    coordinates <- sf::st_coordinates(if (is_degrees) in_degrees(geometry) else geometry)
    if (!axes[[name]] %in% colnames(coordinates)) {
      fail_on_input(sprintf("The formula uses '%s', which is neither a column nor a coordinate of the points.", name))
    }
    table[[name]] <- unname(coordinates[, axes[[name]]])
  }
  table
}

# The system of the coordinates that a fit takes from these samples' geometry, as WKT. NULL if there is none.
crs_of_coordinates <- function(samples, formula) {
  if (!inherits(samples, "sf") || is.na(sf::st_crs(samples))) {
    return(NULL)
  }
  columns <- names(lacking_axes(samples, formula))
  if (length(columns) == 0) {
    return(NULL)
  }
  geometry <- placed_geometry(samples, formula, NULL)
  sf::st_crs(if (all(is_named(columns, degrees_pattern))) in_degrees(geometry) else geometry)$wkt
}

# The arguments of a call to Python, whose survey may have sf points as its samples.
without_geometry <- function(arguments) {
  samples <- arguments[["survey"]][["samples"]]
  if (inherits(samples, "sf")) {
    arguments$survey$samples <- with_coordinates(samples, arguments[["formula"]], blocks = arguments[["blocks"]])
  }
  arguments
}
