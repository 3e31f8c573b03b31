package firstconfig

import (
	"fmt"
	"slices"
	"strings"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/escape"
)

// NextSteps says what is left to do once the draft is saved at path. The service reads only the default one.
func (d *Draft) NextSteps(path string, isDefault bool) string {
	var text strings.Builder
	number := 0
	step := func(what string, commands ...string) {
		number++
		fmt.Fprintf(&text, "%d. %s\n", number, what)
		for _, c := range commands {
			fmt.Fprintf(&text, "     %s\n", c)
		}
	}
	s, file := &d.config.Services[0], " -c "+word(path)
	step("Check this host, and apply the fixes that it prints:", "weir doctor"+file)
	if s.Forward != config.FullNAT {
		step("Print each backend's set-up, and run it there:", setupCommands(s, file)...)
	}
	if isDefault {
		step("Start weir, or restart it if it runs:", "systemctl enable --now weir")
	} else {
		step("Start weir:", "weir run"+file)
	}
	switch via := d.ownAddress(); {
	case s.Announce == config.AnnounceBGP:
		step(fmt.Sprintf("Let the router %s accept BGP from this node, in AS %d.", d.config.BGP.Peers[0].Address, d.config.BGP.ASN))
	case s.Announce == config.AnnounceNone:
		step("On the router, send the VIP here:", fmt.Sprintf("ip route replace %s via %s", s.VIP, via))
	}
	switch {
	case len(d.config.Cluster.NATS) == 0:
	case len(d.nodes) > 1:
		step("Run NATS with JetStream. Copy the file to each other node, and before you start it there:", d.variableCommands()...)
	case s.Forward == config.FullNAT:
		step("Run NATS with JetStream. Each other node needs its own sources, so name them all, as in --source node1=ADDRESS,node2=ADDRESS.")
	default:
		step("Run NATS with JetStream, and this weir init on each other node.")
	}
	step(fmt.Sprintf("Connect to %s from another host, and watch:", s.VIP), "weir status")
	return text.String()
}

// variableCommands set what differs on the other nodes.
func (d *Draft) variableCommands() (commands []string) {
	for _, n := range d.nodes[1:] {
		commands = append(commands, fmt.Sprintf("echo %s >> /etc/default/weir  # on %s", escape.ShellWord("WEIR_CLUSTER_NODE="+word(n.Name)), word(n.Name)))
	}
	if len(d.config.BGP.Peers) > 0 {
		commands = append(commands, "echo WEIR_BGP_ROUTER_ID=ITS_IPV4_ADDRESS >> /etc/default/weir  # on each")
	}
	return commands
}

func setupCommands(s *config.Service, file string) (commands []string) {
	for _, b := range s.Backends {
		names := []string{word(s.Name), word(b.Name)}
		if strings.HasPrefix(s.Name, "-") || strings.HasPrefix(b.Name, "-") {
			names = slices.Insert(names, 0, "--")
		}
		commands = append(commands, "weir backend setup"+file+" "+strings.Join(names, " "))
	}
	return commands
}

// ownAddress is on the last interface, which is the clients' side if there are two.
func (d *Draft) ownAddress() string {
	for _, p := range slices.Backward(d.config.Ports) {
		if own := firstAddress(addresses([]string{p.Interface}), d.config.Services[0].VIP.Is4()); own.IsValid() {
			return own.String()
		}
	}
	return "ADDRESS_OF_THIS_HOST"
}

func word(text string) string { return escape.ShellWord(escape.Text(text)) }
