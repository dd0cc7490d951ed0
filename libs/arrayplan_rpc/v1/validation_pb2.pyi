from arrayplan_rpc.v1 import settings_pb2 as _settings_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ValidatePlacementRequest(_message.Message):
    __slots__ = ("cell", "sites", "transmit_power_dbm", "settings")
    CELL_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    TRANSMIT_POWER_DBM_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    cell: str
    sites: _containers.RepeatedCompositeFieldContainer[_settings_pb2.Site]
    transmit_power_dbm: float
    settings: _settings_pb2.Settings
    def __init__(self, cell: _Optional[str] = ..., sites: _Optional[_Iterable[_Union[_settings_pb2.Site, _Mapping]]] = ..., transmit_power_dbm: _Optional[float] = ..., settings: _Optional[_Union[_settings_pb2.Settings, _Mapping]] = ...) -> None: ...

class Validation(_message.Message):
    __slots__ = ("name", "transmit_power_dbm", "coverage_percent", "method")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TRANSMIT_POWER_DBM_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_PERCENT_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    name: str
    transmit_power_dbm: float
    coverage_percent: float
    method: str
    def __init__(self, name: _Optional[str] = ..., transmit_power_dbm: _Optional[float] = ..., coverage_percent: _Optional[float] = ..., method: _Optional[str] = ...) -> None: ...
