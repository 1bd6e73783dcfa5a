from peeropt_proto.v1 import queue_pb2 as _queue_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FromAgent(_message.Message):
    __slots__ = ("hello", "ready", "inventory", "link", "report", "model_chunk", "finished", "failed", "leave", "warning", "time_spent", "model_chunk_index")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    READY_FIELD_NUMBER: _ClassVar[int]
    INVENTORY_FIELD_NUMBER: _ClassVar[int]
    LINK_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    MODEL_CHUNK_FIELD_NUMBER: _ClassVar[int]
    FINISHED_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    LEAVE_FIELD_NUMBER: _ClassVar[int]
    WARNING_FIELD_NUMBER: _ClassVar[int]
    TIME_SPENT_FIELD_NUMBER: _ClassVar[int]
    MODEL_CHUNK_INDEX_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    ready: Ready
    inventory: Inventory
    link: LinkState
    report: Report
    model_chunk: bytes
    finished: Finished
    failed: Failed
    leave: Leave
    warning: str
    time_spent: TimeSpent
    model_chunk_index: int
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., ready: _Optional[_Union[Ready, _Mapping]] = ..., inventory: _Optional[_Union[Inventory, _Mapping]] = ..., link: _Optional[_Union[LinkState, _Mapping]] = ..., report: _Optional[_Union[Report, _Mapping]] = ..., model_chunk: _Optional[bytes] = ..., finished: _Optional[_Union[Finished, _Mapping]] = ..., failed: _Optional[_Union[Failed, _Mapping]] = ..., leave: _Optional[_Union[Leave, _Mapping]] = ..., warning: _Optional[str] = ..., time_spent: _Optional[_Union[TimeSpent, _Mapping]] = ..., model_chunk_index: _Optional[int] = ...) -> None: ...

class FromCoordinator(_message.Message):
    __slots__ = ("welcome", "refusal", "muster", "epoch", "stop", "end", "assignment", "model_chunks_held")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    MUSTER_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    STOP_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    ASSIGNMENT_FIELD_NUMBER: _ClassVar[int]
    MODEL_CHUNKS_HELD_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    refusal: Refusal
    muster: Muster
    epoch: Epoch
    stop: Stop
    end: End
    assignment: Assignment
    model_chunks_held: int
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., refusal: _Optional[_Union[Refusal, _Mapping]] = ..., muster: _Optional[_Union[Muster, _Mapping]] = ..., epoch: _Optional[_Union[Epoch, _Mapping]] = ..., stop: _Optional[_Union[Stop, _Mapping]] = ..., end: _Optional[_Union[End, _Mapping]] = ..., assignment: _Optional[_Union[Assignment, _Mapping]] = ..., model_chunks_held: _Optional[int] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("version", "name", "token", "address", "shard", "run", "epoch", "job_id", "wants_masks")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    SHARD_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    WANTS_MASKS_FIELD_NUMBER: _ClassVar[int]
    version: int
    name: str
    token: str
    address: str
    shard: str
    run: int
    epoch: int
    job_id: int
    wants_masks: bool
    def __init__(self, version: _Optional[int] = ..., name: _Optional[str] = ..., token: _Optional[str] = ..., address: _Optional[str] = ..., shard: _Optional[str] = ..., run: _Optional[int] = ..., epoch: _Optional[int] = ..., job_id: _Optional[int] = ..., wants_masks: bool = ...) -> None: ...

class Assignment(_message.Message):
    __slots__ = ("queue", "job_id")
    QUEUE_FIELD_NUMBER: _ClassVar[int]
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    queue: int
    job_id: int
    def __init__(self, queue: _Optional[int] = ..., job_id: _Optional[int] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("run", "rank", "agents", "job_json", "job_id", "analyst", "shadowed")
    RUN_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    AGENTS_FIELD_NUMBER: _ClassVar[int]
    JOB_JSON_FIELD_NUMBER: _ClassVar[int]
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    ANALYST_FIELD_NUMBER: _ClassVar[int]
    SHADOWED_FIELD_NUMBER: _ClassVar[int]
    run: int
    rank: int
    agents: int
    job_json: bytes
    job_id: int
    analyst: str
    shadowed: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, run: _Optional[int] = ..., rank: _Optional[int] = ..., agents: _Optional[int] = ..., job_json: _Optional[bytes] = ..., job_id: _Optional[int] = ..., analyst: _Optional[str] = ..., shadowed: _Optional[_Iterable[str]] = ...) -> None: ...

class Refusal(_message.Message):
    __slots__ = ("reason", "passing")
    REASON_FIELD_NUMBER: _ClassVar[int]
    PASSING_FIELD_NUMBER: _ClassVar[int]
    reason: str
    passing: bool
    def __init__(self, reason: _Optional[str] = ..., passing: bool = ...) -> None: ...

class Ready(_message.Message):
    __slots__ = ("summary_json", "rank", "wants_masks")
    SUMMARY_JSON_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    WANTS_MASKS_FIELD_NUMBER: _ClassVar[int]
    summary_json: bytes
    rank: int
    wants_masks: bool
    def __init__(self, summary_json: _Optional[bytes] = ..., rank: _Optional[int] = ..., wants_masks: bool = ...) -> None: ...

class Muster(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class CheckpointId(_message.Message):
    __slots__ = ("era", "iteration")
    ERA_FIELD_NUMBER: _ClassVar[int]
    ITERATION_FIELD_NUMBER: _ClassVar[int]
    era: int
    iteration: int
    def __init__(self, era: _Optional[int] = ..., iteration: _Optional[int] = ...) -> None: ...

class Traffic(_message.Message):
    __slots__ = ("messages", "bytes")
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    messages: int
    bytes: int
    def __init__(self, messages: _Optional[int] = ..., bytes: _Optional[int] = ...) -> None: ...

class Inventory(_message.Message):
    __slots__ = ("checkpoints", "overhead")
    CHECKPOINTS_FIELD_NUMBER: _ClassVar[int]
    OVERHEAD_FIELD_NUMBER: _ClassVar[int]
    checkpoints: _containers.RepeatedCompositeFieldContainer[CheckpointId]
    overhead: Traffic
    def __init__(self, checkpoints: _Optional[_Iterable[_Union[CheckpointId, _Mapping]]] = ..., overhead: _Optional[_Union[Traffic, _Mapping]] = ...) -> None: ...

class Neighbour(_message.Message):
    __slots__ = ("rank", "name", "address")
    RANK_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    rank: int
    name: str
    address: str
    def __init__(self, rank: _Optional[int] = ..., name: _Optional[str] = ..., address: _Optional[str] = ...) -> None: ...

class Epoch(_message.Message):
    __slots__ = ("number", "era", "iteration", "checkpoint", "place_json", "schema_json", "neighbours", "seconds", "masked", "relay")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    ERA_FIELD_NUMBER: _ClassVar[int]
    ITERATION_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    PLACE_JSON_FIELD_NUMBER: _ClassVar[int]
    SCHEMA_JSON_FIELD_NUMBER: _ClassVar[int]
    NEIGHBOURS_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    MASKED_FIELD_NUMBER: _ClassVar[int]
    RELAY_FIELD_NUMBER: _ClassVar[int]
    number: int
    era: int
    iteration: int
    checkpoint: CheckpointId
    place_json: bytes
    schema_json: bytes
    neighbours: _containers.RepeatedCompositeFieldContainer[Neighbour]
    seconds: float
    masked: bool
    relay: bool
    def __init__(self, number: _Optional[int] = ..., era: _Optional[int] = ..., iteration: _Optional[int] = ..., checkpoint: _Optional[_Union[CheckpointId, _Mapping]] = ..., place_json: _Optional[bytes] = ..., schema_json: _Optional[bytes] = ..., neighbours: _Optional[_Iterable[_Union[Neighbour, _Mapping]]] = ..., seconds: _Optional[float] = ..., masked: bool = ..., relay: bool = ...) -> None: ...

class LinkState(_message.Message):
    __slots__ = ("epoch", "neighbour", "up", "reason", "relayed")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    NEIGHBOUR_FIELD_NUMBER: _ClassVar[int]
    UP_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    RELAYED_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    neighbour: int
    up: bool
    reason: str
    relayed: bool
    def __init__(self, epoch: _Optional[int] = ..., neighbour: _Optional[int] = ..., up: bool = ..., reason: _Optional[str] = ..., relayed: bool = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("epoch", "progress_json")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_JSON_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    progress_json: bytes
    def __init__(self, epoch: _Optional[int] = ..., progress_json: _Optional[bytes] = ...) -> None: ...

class TimeSpent(_message.Message):
    __slots__ = ("epoch", "computing", "waiting")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    COMPUTING_FIELD_NUMBER: _ClassVar[int]
    WAITING_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    computing: float
    waiting: float
    def __init__(self, epoch: _Optional[int] = ..., computing: _Optional[float] = ..., waiting: _Optional[float] = ...) -> None: ...

class Finished(_message.Message):
    __slots__ = ("epoch", "ending_json", "cost_json", "overhead")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    ENDING_JSON_FIELD_NUMBER: _ClassVar[int]
    COST_JSON_FIELD_NUMBER: _ClassVar[int]
    OVERHEAD_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    ending_json: bytes
    cost_json: bytes
    overhead: Traffic
    def __init__(self, epoch: _Optional[int] = ..., ending_json: _Optional[bytes] = ..., cost_json: _Optional[bytes] = ..., overhead: _Optional[_Union[Traffic, _Mapping]] = ...) -> None: ...

class Failed(_message.Message):
    __slots__ = ("reason", "bad_input", "declined")
    REASON_FIELD_NUMBER: _ClassVar[int]
    BAD_INPUT_FIELD_NUMBER: _ClassVar[int]
    DECLINED_FIELD_NUMBER: _ClassVar[int]
    reason: str
    bad_input: bool
    declined: bool
    def __init__(self, reason: _Optional[str] = ..., bad_input: bool = ..., declined: bool = ...) -> None: ...

class Leave(_message.Message):
    __slots__ = ("reason",)
    REASON_FIELD_NUMBER: _ClassVar[int]
    reason: str
    def __init__(self, reason: _Optional[str] = ...) -> None: ...

class Stop(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class End(_message.Message):
    __slots__ = ("ending_json",)
    ENDING_JSON_FIELD_NUMBER: _ClassVar[int]
    ending_json: bytes
    def __init__(self, ending_json: _Optional[bytes] = ...) -> None: ...

class StatusQuery(_message.Message):
    __slots__ = ("version",)
    VERSION_FIELD_NUMBER: _ClassVar[int]
    version: int
    def __init__(self, version: _Optional[int] = ...) -> None: ...

class StatusAnswer(_message.Message):
    __slots__ = ("refusal", "view_json", "queue")
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    VIEW_JSON_FIELD_NUMBER: _ClassVar[int]
    QUEUE_FIELD_NUMBER: _ClassVar[int]
    refusal: str
    view_json: bytes
    queue: _queue_pb2.QueueStatus
    def __init__(self, refusal: _Optional[str] = ..., view_json: _Optional[bytes] = ..., queue: _Optional[_Union[_queue_pb2.QueueStatus, _Mapping]] = ...) -> None: ...
