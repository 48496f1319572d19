"""Which model suits an output's results, and when to fit it or choose it again."""

from seqdesign.selection._beside import is_beside as is_beside, reach_of as reach_of
from seqdesign.selection._config import ModelConfig as ModelConfig
from seqdesign.selection._inflation import akaike_factor as akaike_factor
from seqdesign.selection._links import (
    Blurred as Blurred,
    Link as Link,
    WholeQuantile as WholeQuantile,
)
from seqdesign.selection._notes import (
    Note as Note,
    of_extreme_quantile as of_extreme_quantile,
    of_missing_errors as of_missing_errors,
    of_sentinels as of_sentinels,
)
from seqdesign.selection._policy import MAX_COMPARED as MAX_COMPARED, MOST_DENSE as MOST_DENSE
from seqdesign.selection._quirks import RULES as RULES, Known as Known, sentinels as sentinels
from seqdesign.selection._results import Results as Results
from seqdesign.selection._scale import (
    KNOWN_TRANSFORMS as KNOWN_TRANSFORMS,
    TRANSFORMS as TRANSFORMS,
    OutputScale as OutputScale,
    scale_for as scale_for,
)
from seqdesign.selection._select import Selection as Selection, select as select
from seqdesign.selection._smooth import plain_restarts as plain_restarts
from seqdesign.selection._spec import (
    COMPOSITE as COMPOSITE,
    Checkpoint as Checkpoint,
    ModelSpec as ModelSpec,
    Target as Target,
)
from seqdesign.selection._stages._kernel import (
    KERNEL as KERNEL,
    WARP as WARP,
    kernels_for as kernels_for,
)
from seqdesign.selection._stages._stage import improved as improved
from seqdesign.selection._stages._transform import nearest_the_target as nearest_the_target
from seqdesign.selection._surface import Candidate as Candidate, fit_surface as fit_surface
from seqdesign.selection._task import Task as Task
