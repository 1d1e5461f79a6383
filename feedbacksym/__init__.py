"""Closed forms, LaTeX and numerical checks for open quantum systems under measurement feedback."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that importing the package costs next to nothing.
_HOMES = {
    "errors": "FeedbackError InputError SteadyStateError NoClosedFormError EvaluationError "
    "LimitError LatexError",
    "budget": "Budget",
    "operators": "Levels destroy tensor",
    "models": "JumpFeedback StagedFeedback Stage Pulse DiscreteFeedback HomodyneFeedback "
    "ChargeFeedback FilteredFeedback Model",
    "forms.closed_form": "ClosedForm",
    "forms.subsystems": "partial_trace",
    "latex.reading.formula": "read_latex",
    "latex.reading.manuscript": "Manuscript",
    "symbolic.steady": "steady_state",
    "symbolic.series": "steady_state_series",
    "symbolic.evolution": "evolve laplace_transform",
    "symbolic.first_passage": "first_passage",
    "symbolic.matrices": "no_jump_liouvillian jump_superoperator propagator omega transfer_matrix "
    "generator",
    "symbolic.diffusion": "diffusion_limit",
    "verify.check": "verify",
    "verify.quantity": "Quantity",
    "verify.verdict": "Verdict",
    "verify.report": "Report",
    "interop": "to_qutip",
}
_MODULES = {
    "numeric": "numeric",
    "gallery": "gallery",
    "plot": "plot",
    "results": "results",
    "instruments": "models.instruments",
    "memories": "models.memories",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted([*_HOME_OF, *_MODULES])

if _TYPE_CHECKING:
    from . import gallery as gallery
    from . import numeric as numeric
    from . import plot as plot
    from . import results as results
    from .budget import Budget as Budget
    from .errors import EvaluationError as EvaluationError
    from .errors import FeedbackError as FeedbackError
    from .errors import InputError as InputError
    from .errors import LatexError as LatexError
    from .errors import LimitError as LimitError
    from .errors import NoClosedFormError as NoClosedFormError
    from .errors import SteadyStateError as SteadyStateError
    from .forms.closed_form import ClosedForm as ClosedForm
    from .forms.subsystems import partial_trace as partial_trace
    from .interop import to_qutip as to_qutip
    from .latex.reading.formula import read_latex as read_latex
    from .latex.reading.manuscript import Manuscript as Manuscript
    from .models import ChargeFeedback as ChargeFeedback
    from .models import DiscreteFeedback as DiscreteFeedback
    from .models import FilteredFeedback as FilteredFeedback
    from .models import HomodyneFeedback as HomodyneFeedback
    from .models import JumpFeedback as JumpFeedback
    from .models import Model as Model
    from .models import Pulse as Pulse
    from .models import Stage as Stage
    from .models import StagedFeedback as StagedFeedback
    from .models import instruments as instruments
    from .models import memories as memories
    from .operators import Levels as Levels
    from .operators import destroy as destroy
    from .operators import tensor as tensor
    from .symbolic.diffusion import diffusion_limit as diffusion_limit
    from .symbolic.evolution import evolve as evolve
    from .symbolic.evolution import laplace_transform as laplace_transform
    from .symbolic.first_passage import first_passage as first_passage
    from .symbolic.matrices import generator as generator
    from .symbolic.matrices import jump_superoperator as jump_superoperator
    from .symbolic.matrices import no_jump_liouvillian as no_jump_liouvillian
    from .symbolic.matrices import omega as omega
    from .symbolic.matrices import propagator as propagator
    from .symbolic.matrices import transfer_matrix as transfer_matrix
    from .symbolic.series import steady_state_series as steady_state_series
    from .symbolic.steady import steady_state as steady_state
    from .verify.check import verify as verify
    from .verify.quantity import Quantity as Quantity
    from .verify.report import Report as Report
    from .verify.verdict import Verdict as Verdict
else:
    # Loading a subpackage binds its name here. Do that now, so that it cannot later replace the
    # function of the same name.
    _import_module(".verify", __name__)
    del globals()["verify"]

    from . import hooks as _hooks

    def _markdown(model: object) -> str | None:
        from .latex.notebook import markdown

        return markdown(model)

    _hooks.markdown = _markdown

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            value = _import_module(f".{_MODULES[name]}", __name__)
        elif name in _HOME_OF:
            value = getattr(_import_module(f".{_HOME_OF[name]}", __name__), name)
        else:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
