"""mflctl export, checked by Foxglove's reader."""
import drive
import numpy as np
import pytest
import recordings
from recordings import START_S

POSES_HEADER = "t,state,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz,cov_xx,cov_xy,cov_yy\n"
QUARTER_TURN = f"0,0,{0.5**0.5},{0.5**0.5}"


def export(mflctl, path, *options):
    """Returns the fields of each topic's messages, and the number of chunks."""
    mflctl("export", path, *options, "-o", path.with_suffix(".mcap"))
    read = recordings.foxglove("read", path.with_suffix(".mcap"))
    assert read["whole"] and read["profile"] == "ros2" and read["counted"] == len(read["messages"])
    topics = {}
    for message in read["messages"]:
        assert message["fields"] == message["by_standard"]
        topics.setdefault((message["topic"], message["type"]), []).append(message["fields"])
    return topics, read["chunks"]


def test_poses_become_standard_messages(mflctl, tmp_path):
    rows = [f"{START_S},searching" + "," * 16]
    rows += [f"{START_S + i / 100},{'tracking' if i < 1000 else 'lost'},{i},2,3,{QUARTER_TURN},"
             "0,1.5,0,0,0,0.25,0.04,0.01,0.09" for i in range(1, 1002)]
    (tmp_path / "poses.csv").write_text(POSES_HEADER + "\n".join(rows) + "\n")
    topics, chunks = export(mflctl, tmp_path / "poses.csv", "--body", "r1/base_link")
    assert chunks > 1
    states = [message["data"] for message in topics["/mfld/state", "std_msgs/msg/String"]]
    assert states == ["searching"] + ["tracking"] * 999 + ["lost"] * 2

    odometry = topics["/mfld/odometry", "nav_msgs/msg/Odometry"]
    assert [message["pose"]["pose"]["position"]["x"] for message in odometry] == list(range(1, 1000))
    last = odometry[-1]
    assert last["header"] == recordings.header(9.99, "map") and last["child_frame_id"] == "r1/base_link"
    assert last["pose"]["pose"]["orientation"] == pytest.approx(recordings.vector([0, 0, 0.5**0.5, 0.5**0.5]))
    assert np.reshape(last["pose"]["covariance"], (6, 6))[:2, :2].tolist() == [[0.04, 0.01], [0.01, 0.09]]
    assert last["twist"]["twist"]["linear"] == pytest.approx(recordings.vector([1.5, 0, 0]))  # Forward, for the body.
    assert last["twist"]["twist"]["angular"] == pytest.approx(recordings.vector([0, 0, 0.25]))

    assert topics["/mfld/pose", "geometry_msgs/msg/PoseWithCovarianceStamped"][-1]["pose"] == last["pose"]
    transform, = topics["/tf", "tf2_msgs/msg/TFMessage"][-1]["transforms"]
    assert list(transform["transform"].values()) == list(last["pose"]["pose"].values())


def test_a_trajectory_has_no_velocity_to_export(mflctl, tmp_path):
    (tmp_path / "poses.tum").write_text("1 0 0 0 0 0 0 1\n2 1 0 0 0 0 0 1\n")
    topics, _ = export(mflctl, tmp_path / "poses.tum")
    assert {topic for topic, _ in topics} == {"/mfld/state", "/mfld/pose", "/tf"}


def test_a_log_comes_back_from_its_bag_unchanged(mflctl, tmp_path):
    bag = recordings.write_ros1(tmp_path / "drive.bag", drive.record())
    mflctl("import", bag, "--mag", "*/mag", "--poses", "tf", "--odom", "odom", "--rig-out", "a.conf",
           "-o", "a.csv", cwd=tmp_path)
    topics, _ = export(mflctl, tmp_path / "a.csv", "--rig", tmp_path / "a.conf")
    first = topics["/mag/left", "sensor_msgs/msg/MagneticField"][0]["magnetic_field"]
    assert first == pytest.approx(recordings.vector(drive.field_ut("left", 0) * 1e-6))

    mflctl("import", "a.mcap", "--mag", "/mag/*", "--poses", "tf", "--odom", "wheel_twist", "--rig-out", "b.conf",
           "-o", "b.csv", cwd=tmp_path)
    assert (tmp_path / "b.csv").read_text() == (tmp_path / "a.csv").read_text()
    assert len(drive.assert_poses_true(tmp_path / "b.tum")) == 201
    drive.assert_rig_true(tmp_path / "b.conf")


def test_an_imu_and_sideways_speed_go_out_and_come_back(mflctl, tmp_path):
    log = ("t,m_x,m_y,m_z,odom_v,odom_w,odom_vy,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n"
           "1,20,1,-40,0.5,0.1,0.25,0.01,0.02,0.1,0.3,0.4,9.8\n1.1,20,2,-40,0.5,0.1,-0.5,0.01,0.02,0.2,,,\n")
    imu = "[imu]\nposition = 0.1 0 0.2\nrpy_deg = 0 0 90\n"
    (tmp_path / "a.csv").write_text(log)
    (tmp_path / "a.conf").write_text(f"[rig]\nmotion = planar\n[sensor m]\nposition = 0 0 0\n{imu}")
    topics, _ = export(mflctl, tmp_path / "a.csv", "--rig", tmp_path / "a.conf")
    both, gyro = topics["/imu/data", "sensor_msgs/msg/Imu"]
    assert both["linear_acceleration"]["z"] == 9.8 and gyro["linear_acceleration_covariance"][0] == -1
    mflctl("import", "a.mcap", "--odom", "wheel_twist", "--imu", "imu/data", "--rig-out", "b.conf", "-o", "b.csv",
           cwd=tmp_path)
    assert (tmp_path / "b.csv").read_text() == log and imu in (tmp_path / "b.conf").read_text()


@pytest.mark.parametrize("t", ["-1", "3000000000"])
def test_a_time_that_ros_cannot_hold_is_refused(mflctl, tmp_path, t):
    (tmp_path / "poses.tum").write_text(f"{t} 0 0 0 0 0 0 1\n")
    assert "ROS 2 stamp" in mflctl("export", "poses.tum", "-o", "out.mcap", cwd=tmp_path, status=1).stderr
    assert not (tmp_path / "out.mcap").exists()
