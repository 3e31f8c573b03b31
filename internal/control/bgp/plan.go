package bgp

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
)

// A Plan is a bgp section with its password files read, so that applying it cannot fail.
type Plan struct {
	config config.BGP
	// peers is parallel to config.Peers.
	peers []settings
}

// settings holds what cannot change without a new session.
type settings struct {
	peer     config.Peer
	asn      uint32
	routerID netip.Addr
	password string
}

// Prepare reads the peers' passwords. The zero config gives a plan without peers.
func Prepare(c config.BGP) (Plan, error) {
	plan := Plan{config: c}
	for i, peer := range c.Peers {
		s := settings{peer: peer, asn: c.ASN, routerID: c.RouterID}
		s.peer.BFD = config.BFD{} // it changes under a running session
		if peer.PasswordFile != "" {
			var err error
			if s.password, err = readPassword(peer.PasswordFile); err == nil {
				err = checkMD5()
			}
			if err != nil {
				return Plan{}, fmt.Errorf("bgp.peers[%d].password_file %q: %w", i, peer.PasswordFile, err)
			}
			s.peer.PasswordFile = "" // the same password in another file is no change
		}
		plan.peers = append(plan.peers, s)
	}
	return plan, nil
}

func readPassword(path string) (string, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0) // a FIFO must not hang a reload
	if err != nil {
		return "", fmt.Errorf("%w; name a file that weir's user can read", errors.Unwrap(err))
	}
	defer func() { _ = f.Close() }()
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
		return "", errors.New("is not a regular file; name one that holds the password")
	}
	data, err := io.ReadAll(io.LimitReader(f, 4096))
	if err != nil {
		return "", err
	}
	password := strings.TrimRight(strings.TrimPrefix(string(data), "\ufeff"), "\r\n")
	if password == "" || len(password) > unix.TCP_MD5SIG_MAXKEYLEN || strings.ContainsAny(password, "\r\n\x00") {
		return "", fmt.Errorf("must hold the password alone, as one line of 1 to %d bytes", unix.TCP_MD5SIG_MAXKEYLEN)
	}
	return password, nil
}

// checkMD5 tests the kernel for TCP MD5, on a socket that never connects.
func checkMD5() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	key := unix.TCPMD5Sig{Addr: unix.SockaddrStorage{Family: unix.AF_INET}, Keylen: 1}
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key); err != nil {
		return fmt.Errorf("this kernel cannot sign TCP with MD5: %w; use one built with CONFIG_TCP_MD5SIG, or remove the password at both ends", err)
	}
	return nil
}
