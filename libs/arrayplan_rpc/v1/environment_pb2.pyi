from arrayplan_rpc.v1 import settings_pb2 as _settings_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class UploadMapRequest(_message.Message):
    __slots__ = ("display_name", "data")
    DISPLAY_NAME_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    display_name: str
    data: bytes
    def __init__(self, display_name: _Optional[str] = ..., data: _Optional[bytes] = ...) -> None: ...

class Map(_message.Message):
    __slots__ = ("name", "display_name", "size_bytes", "sha256")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DISPLAY_NAME_FIELD_NUMBER: _ClassVar[int]
    SIZE_BYTES_FIELD_NUMBER: _ClassVar[int]
    SHA256_FIELD_NUMBER: _ClassVar[int]
    name: str
    display_name: str
    size_bytes: int
    sha256: str
    def __init__(self, name: _Optional[str] = ..., display_name: _Optional[str] = ..., size_bytes: _Optional[int] = ..., sha256: _Optional[str] = ...) -> None: ...

class BuildCellRequest(_message.Message):
    __slots__ = ("map", "settings", "sites")
    MAP_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    map: str
    settings: _settings_pb2.Settings
    sites: _containers.RepeatedCompositeFieldContainer[_settings_pb2.Site]
    def __init__(self, map: _Optional[str] = ..., settings: _Optional[_Union[_settings_pb2.Settings, _Mapping]] = ..., sites: _Optional[_Iterable[_Union[_settings_pb2.Site, _Mapping]]] = ...) -> None: ...

class Cell(_message.Message):
    __slots__ = ("name", "building_count", "user_count", "sites", "warnings")
    NAME_FIELD_NUMBER: _ClassVar[int]
    BUILDING_COUNT_FIELD_NUMBER: _ClassVar[int]
    USER_COUNT_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    name: str
    building_count: int
    user_count: int
    sites: _containers.RepeatedCompositeFieldContainer[_settings_pb2.Site]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, name: _Optional[str] = ..., building_count: _Optional[int] = ..., user_count: _Optional[int] = ..., sites: _Optional[_Iterable[_Union[_settings_pb2.Site, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...
