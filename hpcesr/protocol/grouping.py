"""Which of a method's plans to take."""

from collections.abc import Sequence
from typing import TypeVar

from ..errors import InputError
from ..kernels.processor import vector_bytes
from ..parallel.group import Group
from ..wording import size_text
from .method import Plan

P = TypeVar("P", bound=Plan)


def common_simd_bytes(world: Group) -> int:
    """The lanes set the size of a batch, so on mixed processors all take the narrowest vectors."""
    return min(world.allgather(vector_bytes()))


def fastest_that_fits(plans: Sequence[P], memory: int, limit: str) -> P:
    """Into `memory` bytes a rank. `limit` says where that number comes from."""
    for plan in plans:
        if plan.memory <= memory:
            return plan
    smallest = min(plans, key=lambda plan: plan.memory)
    system = smallest.method.problem.system
    raise InputError(
        f"system.size: {system.spins} spins have {system.states:,} states and need {smallest.arithmetic()}, "
        f"but a rank has {size_text(memory)} ({limit}). {smallest.cures(memory)}"
    )


def describe_plan(plan: Plan) -> list[str]:
    return [f"Layout: {plan.layout_text()}", f"Memory: {plan.arithmetic()}"]
