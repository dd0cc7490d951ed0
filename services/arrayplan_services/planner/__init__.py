"""The planner service: takes plans through the four stages, as long-running operations."""

from google.longrunning import operations_pb2
from google.protobuf.descriptor import ServiceDescriptor

from arrayplan_rpc.server.config import Config
from arrayplan_rpc.server.serving import Service
from arrayplan_rpc.store import Store
from arrayplan_rpc.store.results import Results
from arrayplan_rpc.v1 import planner_pb2
from arrayplan_services.planner import plans
from arrayplan_services.planner.operations import Operations
from arrayplan_services.planner.pipeline import Pipeline
from arrayplan_services.planner.records import Records
from arrayplan_services.planner.runner import Runner


class Planner(Service):
    """Puts the planner's parts together."""

    def __init__(self, config: Config, store: Store) -> None:
        super().__init__(config, store)
        results, self._records = Results(store), Records(store)
        self._pipeline = Pipeline(config, results)
        self._operations = Operations(
            self._records, config, {plans.KIND: plans.plan_message}, lambda: self._runner.wake()
        )
        self._plans = plans.Plans(config, results, self._records, self._operations, self._pipeline)

    def servicers(self) -> dict[ServiceDescriptor, object]:
        return {
            planner_pb2.DESCRIPTOR.services_by_name["PlannerService"]: self._plans,
            operations_pb2.DESCRIPTOR.services_by_name["Operations"]: self._operations,
        }

    def start(self) -> None:
        self._runner: Runner = Runner(
            self._records, self.config, {plans.KIND: (self._pipeline.run, self.config.workers)}
        )

    def drain(self) -> None:
        self._runner.drain()
        self._operations.is_draining = True


SERVICE = Planner
