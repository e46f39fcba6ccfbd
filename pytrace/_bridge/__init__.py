"""The R package's one way in: serialised R data in, serialised R data out.

reticulate's own conversions lose missing values, factor levels and lengths, and its older versions cannot
exchange NumPy 2 arrays. Raw bytes cross intact with every version.
"""

import traceback
import warnings
from typing import Any

from pytrace._bridge.operations import perform
from pytrace._bridge.outgoing import to_r
from pytrace._bridge.serial import serialise
from pytrace._bridge.spelling import in_r
from pytrace.errors import InputError, TraceWarning
from pytrace.survey.r_objects.r_values import parse

_INTERRUPT_IN_R = "(Unknown exception occurred)"
"""On Ctrl-C reticulate's handler calls into R. If R notices the interrupt just then, Python gets this error."""


def _reply_to(request: bytearray) -> dict[str, Any]:
    """The result or the error. A `kind` is the class of the condition that R then signals."""
    try:
        message = parse(bytes(request), "The argument")[""]  # a lone object has no name
        result = perform(dict(message.items()))
        return {"value": to_r(result)}
    except KeyboardInterrupt:
        return {"error": "Interrupted.", "kind": "interrupt"}
    except InputError as problem:
        return {"error": in_r(str(problem)), "kind": "trace_input_error"}
    except (
        OSError,
        MemoryError,
        ImportError,
    ) as problem:  # the machine's trouble, so no traceback would help
        return {"error": str(problem) or "Out of memory.", "kind": "trace_error"}
    except Exception as problem:
        if isinstance(problem, RuntimeError) and str(problem) == _INTERRUPT_IN_R:
            return {"error": "Interrupted.", "kind": "interrupt"}
        return {
            "error": f"{type(problem).__name__}: {problem}",
            "kind": "trace_error",
            "traceback": traceback.format_exc(),
        }


def call(request: bytearray) -> bytearray:
    """Never raises: the reply holds a `value` or an `error` with its `kind`, and any `warnings`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TraceWarning)
        reply = _reply_to(request)
    advice = [in_r(str(warning.message)) for warning in caught if warning.category is TraceWarning]
    distinct_advice = list(dict.fromkeys(advice))
    reply["warnings"] = distinct_advice or None
    return serialise(to_r(reply))
