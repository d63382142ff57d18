"""Planning a step-stress test, before there are readings."""

from trainer.plan.design import assess_plan, recommend_plan, trade_offs
from trainer.plan.limits.bearing import Bearing, bearing_limit
from trainer.plan.limits.fatigue import fatigue_test
from trainer.plan.limits.oil import Oil
from trainer.plan.precision import guess_model
from trainer.plan.schedule import RigCosts, schedule_test
from trainer.plan.steps import repeats_needed, step_levels

__all__ = [
    "Bearing",
    "Oil",
    "RigCosts",
    "assess_plan",
    "bearing_limit",
    "fatigue_test",
    "guess_model",
    "recommend_plan",
    "repeats_needed",
    "schedule_test",
    "step_levels",
    "trade_offs",
]
