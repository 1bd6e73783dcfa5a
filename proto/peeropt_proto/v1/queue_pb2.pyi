from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FromAnalyst(_message.Message):
    __slots__ = ("version", "submit", "follow", "cancel", "list")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SUBMIT_FIELD_NUMBER: _ClassVar[int]
    FOLLOW_FIELD_NUMBER: _ClassVar[int]
    CANCEL_FIELD_NUMBER: _ClassVar[int]
    LIST_FIELD_NUMBER: _ClassVar[int]
    version: int
    submit: Submission
    follow: int
    cancel: int
    list: ListJobs
    def __init__(self, version: _Optional[int] = ..., submit: _Optional[_Union[Submission, _Mapping]] = ..., follow: _Optional[int] = ..., cancel: _Optional[int] = ..., list: _Optional[_Union[ListJobs, _Mapping]] = ...) -> None: ...

class ToAnalyst(_message.Message):
    __slots__ = ("denial", "job", "progress", "chunk", "queue")
    DENIAL_FIELD_NUMBER: _ClassVar[int]
    JOB_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    QUEUE_FIELD_NUMBER: _ClassVar[int]
    denial: Denial
    job: JobStatus
    progress: SyncFigures
    chunk: File
    queue: QueueStatus
    def __init__(self, denial: _Optional[_Union[Denial, _Mapping]] = ..., job: _Optional[_Union[JobStatus, _Mapping]] = ..., progress: _Optional[_Union[SyncFigures, _Mapping]] = ..., chunk: _Optional[_Union[File, _Mapping]] = ..., queue: _Optional[_Union[QueueStatus, _Mapping]] = ...) -> None: ...

class Submission(_message.Message):
    __slots__ = ("token", "job_toml", "graph", "weights")
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    JOB_TOML_FIELD_NUMBER: _ClassVar[int]
    GRAPH_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    token: str
    job_toml: str
    graph: File
    weights: File
    def __init__(self, token: _Optional[str] = ..., job_toml: _Optional[str] = ..., graph: _Optional[_Union[File, _Mapping]] = ..., weights: _Optional[_Union[File, _Mapping]] = ...) -> None: ...

class ListJobs(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class File(_message.Message):
    __slots__ = ("name", "data")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    name: str
    data: bytes
    def __init__(self, name: _Optional[str] = ..., data: _Optional[bytes] = ...) -> None: ...

class Denial(_message.Message):
    __slots__ = ("reason", "bad_input")
    REASON_FIELD_NUMBER: _ClassVar[int]
    BAD_INPUT_FIELD_NUMBER: _ClassVar[int]
    reason: str
    bad_input: bool
    def __init__(self, reason: _Optional[str] = ..., bad_input: bool = ...) -> None: ...

class JobStatus(_message.Message):
    __slots__ = ("id", "analyst", "title", "state", "sites", "message")
    ID_FIELD_NUMBER: _ClassVar[int]
    ANALYST_FIELD_NUMBER: _ClassVar[int]
    TITLE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    id: int
    analyst: str
    title: str
    state: str
    sites: _containers.RepeatedScalarFieldContainer[str]
    message: str
    def __init__(self, id: _Optional[int] = ..., analyst: _Optional[str] = ..., title: _Optional[str] = ..., state: _Optional[str] = ..., sites: _Optional[_Iterable[str]] = ..., message: _Optional[str] = ...) -> None: ...

class SiteStatus(_message.Message):
    __slots__ = ("name", "state", "host")
    NAME_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    name: str
    state: str
    host: str
    def __init__(self, name: _Optional[str] = ..., state: _Optional[str] = ..., host: _Optional[str] = ...) -> None: ...

class QueueStatus(_message.Message):
    __slots__ = ("sites", "jobs")
    SITES_FIELD_NUMBER: _ClassVar[int]
    JOBS_FIELD_NUMBER: _ClassVar[int]
    sites: _containers.RepeatedCompositeFieldContainer[SiteStatus]
    jobs: _containers.RepeatedCompositeFieldContainer[JobStatus]
    def __init__(self, sites: _Optional[_Iterable[_Union[SiteStatus, _Mapping]]] = ..., jobs: _Optional[_Iterable[_Union[JobStatus, _Mapping]]] = ...) -> None: ...

class SyncFigures(_message.Message):
    __slots__ = ("iteration", "objective", "residual", "certificate", "scale", "consensus_error", "seconds", "messages", "bytes")
    ITERATION_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    CONSENSUS_ERROR_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    iteration: int
    objective: float
    residual: float
    certificate: str
    scale: float
    consensus_error: float
    seconds: float
    messages: _containers.RepeatedScalarFieldContainer[int]
    bytes: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, iteration: _Optional[int] = ..., objective: _Optional[float] = ..., residual: _Optional[float] = ..., certificate: _Optional[str] = ..., scale: _Optional[float] = ..., consensus_error: _Optional[float] = ..., seconds: _Optional[float] = ..., messages: _Optional[_Iterable[int]] = ..., bytes: _Optional[_Iterable[int]] = ...) -> None: ...
