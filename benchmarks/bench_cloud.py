"""The cloud localizer: accuracy, search, covariance, speed beside small_gicp, and large maps."""

import numpy as np

from benchmarks import cloud_peers, cloud_scaling
from benchmarks.harness import data_folder, print_table
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import room_flight

from support import clouds

WRONG_M = 0.5


def flight_cells(cloud_map, scans, **options):
    results = clouds.flown(cloud_map, scans, **options)
    errors_m = clouds.errors_m(results, scans)
    followed = [each.stage_cpu_s for each in results if "search" not in each.stage_cpu_s]
    return [
        f"{len(errors_m)}/{len(scans)}",
        f"{100 * clouds.rms(errors_m):.1f}",
        f"{100 * errors_m.max():.1f}",
        f"{clouds.mean_nees(results, scans):.1f}",
        f"{1e3 * np.mean([sum(each.values()) for each in followed]):.1f}" if followed else "",
    ]


def accuracy_table():
    rows, to_points = [], CloudParameters(metric="point_to_point")
    for case in ("kitti", "kitchen"):
        cloud_map, scans = (
            clouds.real_map(data_folder(), case),
            clouds.real_scans(data_folder(), case),
        )
        bare = CloudMap.from_points(clouds.merged(clouds.real_scans(data_folder(), case, "survey")))
        rows += [
            [f"`{case}`, real", *flight_cells(cloud_map, scans)],
            ["with 30 % simulated clutter", *flight_cells(cloud_map, clouds.cluttered(scans))],
            ["point to point", *flight_cells(cloud_map, scans, parameters=to_points)],
            ["a bare cloud as the map", *flight_cells(bare, scans)],
        ]
    street_flight = Flight([(-20, 0, 2, 0), (-5, 1, 3, 0.5), (5, -1, 4, -0.3), (20, 0, 2, 0)], 10)
    for place, flight in (("room", room_flight()), ("street", street_flight)):
        scene, stamps = clouds.PLACES[place][0](0), flight.stamps_ns(10)
        scans = [(clouds.SPINNING.scan_in_flight(scene, flight, s), flight.pose(s)) for s in stamps]
        rows.append([f"{place}, simulated lidar", *flight_cells(clouds.surveyed(place), scans)])
        if place == "room":
            scans = [(clouds.DEPTH.depth(scene, T, each.stamp_ns), T) for each, T in scans]
            rows.append(["room, simulated depth", *flight_cells(clouds.surveyed(place), scans)])
    print_table(
        "Flights with no initial pose and no prior",
        ["flight", "fixes", "RMSE, cm", "worst, cm", "mean NEES", "CPU for a followed scan, ms"],
        rows,
    )


def lone_cells(cloud_map, other_map, scans):
    results = clouds.flown(cloud_map, scans, lone=True)
    errors_m, some = clouds.errors_m(results, scans), scans[:: len(scans) // 12]
    fooled = len(clouds.errors_m(clouds.flown(other_map, some, lone=True), some))
    each_s = np.mean([sum(each.stage_cpu_s.values()) for each in results])
    found, wrong = np.sum(errors_m < WRONG_M), np.sum(errors_m >= WRONG_M)
    return [f"{found}/{len(scans)}", wrong, f"{each_s:.2f}", f"{fooled}/{len(some)}"]


def search_table():
    rows = []
    for case, step in (("kitti", 1), ("kitchen", 5)):
        survey = clouds.merged(clouds.real_scans(data_folder(), case, "survey"))
        maps = clouds.real_map(data_folder(), case), CloudMap.from_points(survey * (1, -1, 1))
        rows.append(
            [f"`{case}`, real", *lone_cells(*maps, clouds.real_scans(data_folder(), case)[::step])]
        )
    for place, sensor in [
        ("room", "16 rings"),
        ("room", "depth"),
        ("street", "16 rings"),
        ("street", "solid state"),
    ]:
        scans = clouds.shots(
            clouds.SENSORS[sensor], clouds.PLACES[place][0](0), clouds.poses_in(place, 12)
        )
        maps = clouds.surveyed(place), clouds.surveyed(place, 1)
        rows.append([f"{place}, {sensor}, simulated", *lone_cells(*maps, scans)])
    print_table(
        "Each scan as a lone query",
        ["scans", "found", f"over {WRONG_M} m wrong", "CPU, s", "fixes in another place's map"],
        rows,
    )


if __name__ == "__main__":
    accuracy_table()
    search_table()
    cloud_peers.speed_table()
    cloud_peers.reach_table()
    cloud_scaling.scaling_table()
