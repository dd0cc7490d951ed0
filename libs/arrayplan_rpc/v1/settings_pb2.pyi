from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Settings(_message.Message):
    __slots__ = ("center", "size_m", "rotation_deg", "spacing_m", "sites_per_edge", "all_edge_sites", "default_height_m", "level_height_m", "frequency_hz", "antennas", "array_height_m", "user_height_m", "wall_material", "ground_material", "model", "validate", "sionna_rays", "coverage_percent", "min_rx_power_dbm", "users", "solver", "time_limit_s", "layer", "height_field", "crs")
    CENTER_FIELD_NUMBER: _ClassVar[int]
    SIZE_M_FIELD_NUMBER: _ClassVar[int]
    ROTATION_DEG_FIELD_NUMBER: _ClassVar[int]
    SPACING_M_FIELD_NUMBER: _ClassVar[int]
    SITES_PER_EDGE_FIELD_NUMBER: _ClassVar[int]
    ALL_EDGE_SITES_FIELD_NUMBER: _ClassVar[int]
    DEFAULT_HEIGHT_M_FIELD_NUMBER: _ClassVar[int]
    LEVEL_HEIGHT_M_FIELD_NUMBER: _ClassVar[int]
    FREQUENCY_HZ_FIELD_NUMBER: _ClassVar[int]
    ANTENNAS_FIELD_NUMBER: _ClassVar[int]
    ARRAY_HEIGHT_M_FIELD_NUMBER: _ClassVar[int]
    USER_HEIGHT_M_FIELD_NUMBER: _ClassVar[int]
    WALL_MATERIAL_FIELD_NUMBER: _ClassVar[int]
    GROUND_MATERIAL_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    VALIDATE_FIELD_NUMBER: _ClassVar[int]
    SIONNA_RAYS_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_PERCENT_FIELD_NUMBER: _ClassVar[int]
    MIN_RX_POWER_DBM_FIELD_NUMBER: _ClassVar[int]
    USERS_FIELD_NUMBER: _ClassVar[int]
    SOLVER_FIELD_NUMBER: _ClassVar[int]
    TIME_LIMIT_S_FIELD_NUMBER: _ClassVar[int]
    LAYER_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_FIELD_FIELD_NUMBER: _ClassVar[int]
    CRS_FIELD_NUMBER: _ClassVar[int]
    center: LatLng
    size_m: Size
    rotation_deg: float
    spacing_m: float
    sites_per_edge: int
    all_edge_sites: bool
    default_height_m: float
    level_height_m: float
    frequency_hz: float
    antennas: int
    array_height_m: float
    user_height_m: float
    wall_material: str
    ground_material: str
    model: str
    validate: str
    sionna_rays: int
    coverage_percent: float
    min_rx_power_dbm: float
    users: str
    solver: str
    time_limit_s: float
    layer: str
    height_field: str
    crs: str
    def __init__(self, center: _Optional[_Union[LatLng, _Mapping]] = ..., size_m: _Optional[_Union[Size, _Mapping]] = ..., rotation_deg: _Optional[float] = ..., spacing_m: _Optional[float] = ..., sites_per_edge: _Optional[int] = ..., all_edge_sites: _Optional[bool] = ..., default_height_m: _Optional[float] = ..., level_height_m: _Optional[float] = ..., frequency_hz: _Optional[float] = ..., antennas: _Optional[int] = ..., array_height_m: _Optional[float] = ..., user_height_m: _Optional[float] = ..., wall_material: _Optional[str] = ..., ground_material: _Optional[str] = ..., model: _Optional[str] = ..., validate: _Optional[str] = ..., sionna_rays: _Optional[int] = ..., coverage_percent: _Optional[float] = ..., min_rx_power_dbm: _Optional[float] = ..., users: _Optional[str] = ..., solver: _Optional[str] = ..., time_limit_s: _Optional[float] = ..., layer: _Optional[str] = ..., height_field: _Optional[str] = ..., crs: _Optional[str] = ...) -> None: ...

class LatLng(_message.Message):
    __slots__ = ("latitude", "longitude")
    LATITUDE_FIELD_NUMBER: _ClassVar[int]
    LONGITUDE_FIELD_NUMBER: _ClassVar[int]
    latitude: float
    longitude: float
    def __init__(self, latitude: _Optional[float] = ..., longitude: _Optional[float] = ...) -> None: ...

class Size(_message.Message):
    __slots__ = ("width", "depth")
    WIDTH_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    width: float
    depth: float
    def __init__(self, width: _Optional[float] = ..., depth: _Optional[float] = ...) -> None: ...

class Site(_message.Message):
    __slots__ = ("id", "array", "position", "height_m")
    ID_FIELD_NUMBER: _ClassVar[int]
    ARRAY_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_M_FIELD_NUMBER: _ClassVar[int]
    id: str
    array: str
    position: LatLng
    height_m: float
    def __init__(self, id: _Optional[str] = ..., array: _Optional[str] = ..., position: _Optional[_Union[LatLng, _Mapping]] = ..., height_m: _Optional[float] = ...) -> None: ...

class FileChunk(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    def __init__(self, data: _Optional[bytes] = ...) -> None: ...
