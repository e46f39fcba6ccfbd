import pandas as pd
import pytest

import pytrace as pt
from pytrace.survey.trees.placement import placed
from pytrace.survey.trees.reading import tree_of


def test_branches_whose_sum_overflows_are_refused():
    with pytest.raises(pt.InputError, match=r"branch longer than 1e\+100"):
        placed(tree_of("(a:1,b:1,(c:1e308,d:1):1e308);"), pd.Index(list("abcd")))
