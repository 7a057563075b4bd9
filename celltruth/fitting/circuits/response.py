from celltruth.ecm.response import respond as respond  # TRANSITIONAL
