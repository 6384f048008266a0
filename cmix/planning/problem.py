"""A model, its data and its plan, together."""

from typing import Generic, Self, TypeVar

from cmix.planning.plans import Plan
from cmix.running.runs import Problem

Model = TypeVar("Model", covariant=True)
Data = TypeVar("Data", covariant=True)
OwnPlan = TypeVar("OwnPlan", bound=Plan, covariant=True)


class PlannedProblem(Problem, Generic[Model, Data, OwnPlan]):
    """Whatever a subclass works out from the three is cached, and is left behind when it is pickled."""

    def __init__(self, model: Model, data: Data, plan: OwnPlan) -> None:
        self.model, self.data, self.plan = model, data, plan

    def __reduce__(self) -> tuple[type[Self], tuple[Model, Data, OwnPlan]]:
        return type(self), (self.model, self.data, self.plan)

    def sweeps_for(self, draws: int) -> int:
        return self.plan.sweeps_for(draws)


AnyProblem = PlannedProblem[object, object, Plan]
