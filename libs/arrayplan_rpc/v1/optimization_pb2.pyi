from arrayplan_rpc.v1 import settings_pb2 as _settings_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class OptimizePlacementRequest(_message.Message):
    __slots__ = ("gains", "settings")
    GAINS_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    gains: str
    settings: _settings_pb2.Settings
    def __init__(self, gains: _Optional[str] = ..., settings: _Optional[_Union[_settings_pb2.Settings, _Mapping]] = ...) -> None: ...

class Placement(_message.Message):
    __slots__ = ("name", "sites", "transmit_power_dbm", "optimal", "gap_db")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    TRANSMIT_POWER_DBM_FIELD_NUMBER: _ClassVar[int]
    OPTIMAL_FIELD_NUMBER: _ClassVar[int]
    GAP_DB_FIELD_NUMBER: _ClassVar[int]
    name: str
    sites: _containers.RepeatedCompositeFieldContainer[_settings_pb2.Site]
    transmit_power_dbm: float
    optimal: bool
    gap_db: float
    def __init__(self, name: _Optional[str] = ..., sites: _Optional[_Iterable[_Union[_settings_pb2.Site, _Mapping]]] = ..., transmit_power_dbm: _Optional[float] = ..., optimal: _Optional[bool] = ..., gap_db: _Optional[float] = ...) -> None: ...
