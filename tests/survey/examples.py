"""One small survey, as text and as the presences that it must give."""

import pandas as pd

WIDE = "sample,Bolète,b,c\n007,2,0,1\n1e5,0,0,12\n7,1,3,0\n"
EXPECTED = pd.DataFrame([[1, 0, 1], [0, 0, 1], [1, 1, 0]], ["007", "1e5", "7"], ["Bolète", "b", "c"])
