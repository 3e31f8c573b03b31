package modes

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestRejectedClientsFailAtOnce(t *testing.T) {
	eachOn(t, config.AFPacket, families("dsr"), func(t *testing.T, r *rig) {
		h := r.addHost("a", 11)
		r.serve(h, r.Address(h))
		r.Run(r.config(r.Address(h), ""))
		r.Reload(site.Config(r.Mode, r.VIP, fmt.Sprintf("when_all_down: reject, backends: [{address: %q, weight: 0}]", r.Address(h))) + "    driver: af_packet\n")
		for _, network := range []string{"tcp", "udp"} {
			err := r.Client.Do(func() error {
				conn, err := net.DialTimeout(network, r.VIP.String(), 20*time.Second)
				if err != nil {
					return err
				}
				defer conn.Close()
				_, err = conn.Write([]byte("hello"))
				err = errors.Join(err, conn.SetDeadline(time.Now().Add(20*time.Second)))
				_, refusal := conn.Read(make([]byte, 1))
				return errors.Join(err, refusal)
			})
			if !errors.Is(err, syscall.ECONNREFUSED) {
				t.Errorf("%s: got %v, want a refusal", network, err)
			}
		}
	})
}
