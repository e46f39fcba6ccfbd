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
from pytrace.errors import InputError, TraceWarning
from pytrace.survey.r_objects.r_values import parse


def call(request: bytearray) -> bytearray:
    """Never raises: the reply holds a `value` or an `error` with its `kind`, and any `warnings`."""
    reply: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TraceWarning)
        try:
            reply = {"value": to_r(perform(dict(parse(bytes(request), "The argument")[""].items())))}
        except KeyboardInterrupt:
            reply = {"error": "Interrupted.", "kind": "interrupt"}
        except InputError as problem:
            reply = {"error": str(problem), "kind": "trace_input_error"}
        except (OSError, MemoryError, ImportError) as problem:
            reply = {"error": str(problem) or "Out of memory.", "kind": "trace_error"}
        except Exception as problem:
            reply = {
                "error": f"{type(problem).__name__}: {problem}",
                "kind": "trace_error",
                "traceback": traceback.format_exc(),
            }
    advice = dict.fromkeys(str(warning.message) for warning in caught if warning.category is TraceWarning)
    return serialise(to_r(reply | {"warnings": list(advice) or None}))
