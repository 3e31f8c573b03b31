package lab

// Switch returns the namespace that holds the link's bridge and its taps. A guest's QEMU runs there.
func (l *Lab) Switch() *Host { return l.bridge }

// AddTap joins a tap device with several queues, or with one, to the link.
func (l *Lab) AddTap(name string, multiQueue bool) error {
	add := "tuntap add " + name + " mode tap"
	if multiQueue {
		add += " multi_queue"
	}
	return l.bridge.IP(add, "link set "+name+" master br0 up")
}
