"""A simulated quadrotor that flies on what the bridge sends. Its dynamics are rotorpy's."""
