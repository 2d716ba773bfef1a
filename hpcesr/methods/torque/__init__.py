"""The torque method."""
