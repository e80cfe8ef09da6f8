"""Draw heatmap.png, the README's figure."""

from pathlib import Path

import awmeta

changed = {"all": 60, "some": 60, "one": 30}
studies = awmeta.simulate(n_samples=8, changed=changed, effect=3)
result = awmeta.aw_meta(studies, "condition")
figure = awmeta.pl.heatmap(result, studies).figure
figure.savefig(Path(__file__).with_name("heatmap.png"), dpi=100)
