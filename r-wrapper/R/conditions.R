# The errors and warnings that the package signals. Users catch them by class.

# Every error is a trace_error, and `class` may say more. Further arguments become fields of the condition.
fail <- function(text, class = NULL, ...) {
  stop(errorCondition(text, class = unique(c(class, "trace_error")), ...))
}

# The data, a file or an argument cannot be used.
fail_on_input <- function(text) {
  fail(text, "trace_input_error")
}

advise <- function(text) {
  warning(warningCondition(text, class = "trace_warning"))
}

# What R itself does on Ctrl-C: handlers get their chance, and otherwise it returns to the prompt.
signal_interrupt <- function(text) {
  condition <- structure(list(message = text, call = NULL), class = c("interrupt", "condition"))
  signalCondition(condition)
  invokeRestart("abort")
}
