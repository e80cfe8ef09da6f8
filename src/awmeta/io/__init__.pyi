from .formats.broad import read_gmt as read_gmt
from .reading import read_studies as read_studies
from .reading import read_study as read_study
from .results.tables import read_de_table as read_de_table
