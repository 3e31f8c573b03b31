package wire

// UpdateChecksum corrects a TCP or ICMP checksum for data whose Sum changed.
func UpdateChecksum(field []byte, before, after uint16) { updateChecksum(field, before, after, TCP) }
