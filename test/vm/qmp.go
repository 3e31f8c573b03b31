package vm

import (
	"encoding/json"
	"fmt"
	"net"
	"time"
)

// SetLink plugs or unplugs the cable of the NIC whose netdev has this id.
func (g *Guest) SetLink(id string, up bool) error {
	return g.QMP(fmt.Sprintf(`{"execute": "set_link", "arguments": {"name": %q, "up": %t}}`, id, up))
}

// QMP sends one command, in JSON, to QEMU's monitor.
func (g *Guest) QMP(command string) error {
	conn, err := net.Dial("unix", g.path("qmp"))
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	if _, err := fmt.Fprintln(conn, `{"execute": "qmp_capabilities"}`, command); err != nil {
		return err
	}
	messages := json.NewDecoder(conn)
	for answers := 0; answers < 2; { // the greeting and events are neither a return nor an error
		var message struct{ Return, Error json.RawMessage }
		if err := messages.Decode(&message); err != nil {
			return err
		}
		if message.Error != nil {
			return fmt.Errorf("QEMU refused %s: %s", command, message.Error)
		}
		if message.Return != nil {
			answers++
		}
	}
	return nil
}
