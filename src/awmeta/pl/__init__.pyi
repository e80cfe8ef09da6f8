from ._checks import check as check
from ._genome import categories as categories
from ._genome import compare as compare
from ._genome import manhattan as manhattan
from ._genome import pvalues as pvalues
from ._genome import volcano as volcano
from ._heatmap import heatmap as heatmap
from ._heatmap import study_calls as study_calls
from ._interpretation import correlation as correlation
from ._interpretation import enrichment as enrichment
from ._interpretation import leave_one_out as leave_one_out
from ._interpretation import modules as modules
from ._levels import levels as levels
from ._one_gene import forest as forest
from ._one_gene import funnel as funnel
from ._one_gene import gene as gene
from ._sets import pathways as pathways
from ._sets import signature as signature
from ._survival import survival as survival
from ._theory import acceptance_regions as acceptance_regions
from ._theory import power as power

__all__: list[str]
