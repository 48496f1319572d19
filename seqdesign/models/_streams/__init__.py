"""Common random numbers: their noise, a model fitted to it, and what a further run gains."""

from seqdesign.models._streams._ahead import (
    Relative as Relative,
    stream_gains as stream_gains,
    streams_of as streams_of,
    with_pending as with_pending,
)
from seqdesign.models._streams._fit import (
    on_streams as on_streams,
    stream_parameters as stream_parameters,
)
