"""Events, and the filters by which a client picks events and their fields."""

import fnmatch
import operator
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from bridge.opcua import limits
from bridge.opcua.space.nodes import AddressSpace, Key, key_of, node_id
from bridge.opcua.stack import Attribute, Fault, Id, Status, Type, ua

CONDITION_ID = ""
"""The field that a select clause names by an empty path."""
_NULL = ua.Variant()
_LONGEST_PATTERN = 200


@dataclass(frozen=True, slots=True)
class Event:
    type: int
    fields: Mapping[str, ua.Variant]  # by browse path, such as `ActiveState/Id`
    notifiers: tuple[Key, ...] = ()  # the objects whose subscribers get it


def base_fields(
    event_id: bytes, event_type: int, source: Key, source_name: str, time: datetime, message: str, severity: int
) -> dict[str, ua.Variant]:
    return {
        "EventId": ua.Variant(event_id, Type.ByteString),
        "EventType": ua.Variant(node_id(event_type), Type.NodeId),
        "SourceNode": ua.Variant(node_id(source), Type.NodeId),
        "SourceName": ua.Variant(source_name, Type.String),
        "Time": ua.Variant(time, Type.DateTime),
        "ReceiveTime": ua.Variant(time, Type.DateTime),
        "Message": ua.Variant(ua.LocalizedText(message), Type.LocalizedText),
        "Severity": ua.Variant(severity, Type.UInt16),
    }


def server_event(event_type: int, message: str) -> Event:
    fields = base_fields(os.urandom(16), event_type, Id.Server, "Server", datetime.now(UTC), message, 100)
    return Event(event_type, fields)


def _like(text: str, pattern: str) -> bool:
    wildcards = {"%": "*", "_": "?", "*": "[*]", "?": "[?]"}
    glob = "".join(wildcards.get(letter, letter) for letter in pattern[:_LONGEST_PATTERN])
    return fnmatch.fnmatchcase(text, glob.replace("[^", "[!"))


_Operator = ua.FilterOperator
# The number of operands (None: two or more), and the test.
_OPERATORS: Mapping[int, tuple[int | None, Callable[..., Any]]] = {
    _Operator.Equals: (2, operator.eq),
    _Operator.IsNull: (1, lambda value: value is None),
    _Operator.GreaterThan: (2, operator.gt),
    _Operator.LessThan: (2, operator.lt),
    _Operator.GreaterThanOrEqual: (2, operator.ge),
    _Operator.LessThanOrEqual: (2, operator.le),
    _Operator.Like: (2, _like),
    _Operator.Not: (1, lambda value: None if value is None else not value),
    _Operator.Between: (3, lambda value, low, high: low <= value <= high),
    _Operator.InList: (None, lambda value, *choices: value in choices),
    _Operator.And: (2, lambda first, second: first and second),
    _Operator.Or: (2, lambda first, second: first or second),
    _Operator.OfType: (1, bool),
}


class EventFilter:
    def __init__(self, space: AddressSpace, request: Any) -> None:
        if not isinstance(request, ua.EventFilter) or not 0 < len(request.SelectClauses) <= limits.SELECT_CLAUSES:
            raise Fault(Status.BadEventFilterInvalid)
        elements = request.WhereClause.Elements
        operands = sum(len(element.FilterOperands or ()) for element in elements)
        if len(elements) > limits.WHERE_ELEMENTS or operands > limits.WHERE_OPERANDS:
            raise Fault(Status.BadEventFilterInvalid)
        self._space = space
        self._selected = [self._field(clause) for clause in request.SelectClauses]
        self._elements = [self._element(element, index, len(elements)) for index, element in enumerate(elements)]

    def select(self, event: Event) -> list[ua.Variant]:
        return [field(event) for field in self._selected]

    def passes(self, event: Event) -> bool:
        # An element refers only to later ones, so one pass from the end settles all.
        results: list[Any] = [None] * len(self._elements)
        for index in reversed(range(len(results))):
            test, operands = self._elements[index]
            try:
                results[index] = test(*(operand(event, results) for operand in operands))
            except TypeError:
                results[index] = None
        return not results or bool(results[0])

    def _field(self, clause: ua.SimpleAttributeOperand) -> Callable[[Event], ua.Variant]:
        path = "/".join(name.Name or "" for name in clause.BrowsePath or ())
        types = self._space.subtypes(key_of(clause.TypeDefinitionId) or Id.BaseEventType)
        if clause.AttributeId != (Attribute.NodeId if path == CONDITION_ID else Attribute.Value):
            return lambda _: _NULL
        return lambda event: event.fields.get(path, _NULL) if event.type in types else _NULL

    def _element(self, element: Any, index: int, count: int) -> tuple[Callable[..., Any], list[Callable[..., Any]]]:
        if element.FilterOperator not in _OPERATORS:
            raise Fault(Status.BadMonitoredItemFilterUnsupported)
        wanted, test = _OPERATORS[element.FilterOperator]
        operands = element.FilterOperands or []
        if len(operands) != (wanted or max(2, len(operands))):
            raise Fault(Status.BadEventFilterInvalid)
        if element.FilterOperator != _Operator.OfType:
            return test, [self._operand(operand, range(index + 1, count)) for operand in operands]
        if not isinstance(operands[0], ua.LiteralOperand) or not isinstance(operands[0].Value.Value, ua.NodeId):
            raise Fault(Status.BadEventFilterInvalid)
        types = self._space.subtypes(key_of(operands[0].Value.Value))
        return test, [lambda event, _: event.type in types]

    def _operand(self, operand: Any, later: range) -> Callable[[Event, list[Any]], Any]:
        if isinstance(operand, ua.LiteralOperand):
            return lambda *_: _plain(operand.Value)
        if isinstance(operand, ua.SimpleAttributeOperand):
            field = self._field(operand)
            return lambda event, _: _plain(field(event))
        if isinstance(operand, ua.ElementOperand) and operand.Index in later:
            return lambda _, results: results[operand.Index]
        raise Fault(Status.BadEventFilterInvalid)


def _plain(variant: ua.Variant) -> Any:
    return variant.Value.Text if isinstance(variant.Value, ua.LocalizedText) else variant.Value
