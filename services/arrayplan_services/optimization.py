"""The optimization service."""

from google.protobuf.descriptor import ServiceDescriptor

from arrayplan.optimization import optimize
from arrayplan.optimization.baselines import midpoint_power_dbm
from arrayplan.settings import SOLVERS
from arrayplan_rpc import convert
from arrayplan_rpc.server import metrics
from arrayplan_rpc.server.calls import Call
from arrayplan_rpc.v1 import optimization_pb2 as api
from arrayplan_services.stage import Stage


class Optimization(Stage):
    """Chooses the sites that need the least power."""

    name = "optimization"

    def servicers(self) -> dict[ServiceDescriptor, object]:
        return {api.DESCRIPTOR.services_by_name["OptimizationService"]: self}

    def start(self) -> None:
        for solver in SOLVERS:
            metrics.SOLVER_GAP_DB.labels(solver)

    def optimize_placement(self, request: api.OptimizePlacementRequest, call: Call) -> api.Placement:
        gains_name = convert.resource_name(request.gains, "gains", "gains")
        settings = convert.settings_from(request.settings)
        with call.turn():
            gains, cell, _ = self.results.get_gains(gains_name)
            with self.stage_seconds.time():
                placement = optimize(gains, settings, call.check)
        metrics.SOLVER_GAP_DB.labels(settings.solver).observe(placement.gap_db)
        if (midpoint_dbm := midpoint_power_dbm(cell, gains, settings, may_compute=False)) is not None:
            metrics.POWER_SAVED_DB.observe(max(0.0, midpoint_dbm - placement.transmit_power_dbm))
        return api.Placement(
            name=self.results.put_placement(placement),
            sites=convert.cell_site_messages(cell, placement.sites),
            transmit_power_dbm=placement.transmit_power_dbm,
            optimal=placement.status == "optimal",
            gap_db=placement.gap_db,
        )


SERVICE = Optimization
