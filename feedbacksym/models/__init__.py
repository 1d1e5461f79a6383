"""What the user describes, validated once on entry."""

from .charge import ChargeFeedback
from .diffusive import FilteredFeedback, HomodyneFeedback
from .discrete import DiscreteFeedback
from .jump import JumpFeedback, Pulse, Stage
from .record import Model

__all__ = [
    "ChargeFeedback",
    "DiscreteFeedback",
    "FilteredFeedback",
    "HomodyneFeedback",
    "JumpFeedback",
    "Model",
    "Pulse",
    "Stage",
]
