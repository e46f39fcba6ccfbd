# Calling Python. The other end is pytrace/_bridge, whose operations.py lists what may be asked for.

# Windows' number for UTF-8.
utf8_codepage <- 65001

has_legacy_encoding <- function() {
  locale <- l10n_info()
  isTRUE(locale$`Latin-1`) || isTRUE(locale$codepage != utf8_codepage)
}

# Python reads unmarked text as UTF-8, so other native encodings must be translated first.
as_utf8 <- function(x) {
  if (!has_legacy_encoding() || isS4(x)) {
    return(x)
  }
  kept <- attributes(x)
  if (is.character(x)) {
    x <- enc2utf8(x)
  } else if (is.list(x)) {
    x <- lapply(x, as_utf8)
  }
  text_attributes <- c("names", "levels", "dimnames", "row.names")
  for (name in intersect(text_attributes, names(kept))) {
    kept[[name]] <- as_utf8(kept[[name]])
  }
  attributes(x) <- kept
  x
}

all_named <- function(arguments) {
  sum(nzchar(names(arguments))) == length(arguments)
}

# Signals whatever Python raised or advised, and gives its result.
unpack_reply <- function(reply) {
  if (identical(reply$kind, "interrupt")) {
    signal_interrupt(reply$error)
  }
  if (!is.null(reply$error)) {
    fail(reply$error, reply$kind, traceback = reply$traceback)
  }
  for (text in reply$warnings) {
    advise(text)
  }
  reply$value
}

# Every call goes through here as serialised plain data. NULL arguments take Python's defaults.
call_python <- function(operation, ...) {
  arguments <- list(...)
  if (!all_named(arguments)) {
    fail_on_input("Further arguments must be named.")
  }
  arguments <- without_geometry(arguments)
  status <- pytrace_status()
  if (!status$ready) {
    fail(format(status), "trace_setup_error")
  }
  request <- as_utf8(list(operation = operation, arguments = arguments))
  request_bytes <- serialize(request, connection = NULL, version = 2)
  reply <- unserialize(state$bridge$call(request_bytes))
  unpack_reply(reply)
}

# Calls a method of Python's Fit.
call_method <- function(fit, operation, ...) {
  archive <- archive_of(fit)
  arguments <- lapply(list(...), with_coordinates, formula = fit$formula, crs = fit$crs)
  do.call(call_python, c(list(operation, self = archive), arguments), quote = TRUE)
}
