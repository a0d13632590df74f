def turn_to(angle_deg):
    return {"reached_deg": angle_deg + 0.25}


def read_sensor(frequency_hz, tx_gain_db):
    return {"rf_power_dbm": tx_gain_db - frequency_hz / 1e9, "sensor": "µ-probe 2"}
