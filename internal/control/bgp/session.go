package bgp

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	wire "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/server"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/bfd"
	"github.com/weir-lb/weir/internal/report"
)

// retrySeconds is the least that GoBGP allows. It waits 75 to 100% of it before each attempt.
const retrySeconds = 2

// A session has its own GoBGP server, so that each peer gets its own next hops and never sees another's routes.
type session struct {
	settings
	server *server.BgpServer
	state  *state
	log    *zap.Logger

	// routes maps each advertised VIP to its next hop. outdated says that all must be sent again.
	routes   map[netip.Addr]netip.Addr
	outdated bool

	cancel context.CancelFunc
	// redialing guards the rest, and GoBGP's list of peers.
	redialing sync.Mutex
	// ends has no remote address until an unnumbered peer is found.
	ends   bfd.Ends
	timers config.BFD
	bfd    *bfd.Session // nil while it is off, or there is no remote address
}

func openSession(c settings, log *zap.Logger) *session {
	s := &session{settings: c, log: log, state: &state{log: log, since: time.Now(), signed: c.password != ""}}
	s.ends = bfd.Ends{Local: c.peer.LocalAddress, Remote: c.peer.Address}
	s.server = server.NewBgpServer(server.LoggerOption(slog.New(logHandler{s.state}), nil))
	go s.server.Serve()
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(context.Background())
	if err := s.start(ctx); err != nil {
		s.state.fail(err.Error())
	}
	return s
}

func (s *session) start(ctx context.Context) error {
	const noListener = -1
	global := &api.Global{Asn: s.asn, RouterId: s.routerID.String(), ListenPort: noListener}
	// This also writes GoBGP's process-wide route selection and multipath options, unlocked, while
	// other sessions read them. That is harmless only as long as global leaves both at zero.
	if err := s.server.StartBgp(ctx, &api.StartBgpRequest{Global: global}); err != nil {
		return err
	}
	if err := s.rejectLearned(ctx); err != nil {
		return err
	}
	onUpdate := func(e *apiutil.WatchEventMessage_PeerEvent, _ time.Time) {
		if e.Type == apiutil.PEER_EVENT_STATE && s.state.update(e.Peer.State) {
			s.redial(ctx)
		}
	}
	if err := s.server.WatchEvent(ctx, server.WatchEventMessageCallbacks{OnPeerUpdate: onUpdate}, server.WatchPeer()); err != nil {
		return err
	}
	if s.peer.Interface != "" {
		go s.followRouter(ctx)
		return nil
	}
	return s.dial(ctx)
}

// rejectLearned keeps another node's route to a VIP from displacing this node's own.
func (s *session) rejectLearned(ctx context.Context) error {
	own := &api.Policy{Name: "own", Statements: []*api.Statement{{
		Name:       "local",
		Conditions: &api.Conditions{RouteType: api.Conditions_ROUTE_TYPE_LOCAL},
		Actions:    &api.Actions{RouteAction: api.RouteAction_ROUTE_ACTION_ACCEPT},
	}}}
	if err := s.server.AddPolicy(ctx, &api.AddPolicyRequest{Policy: own}); err != nil {
		return err
	}
	return s.server.AddPolicyAssignment(ctx, &api.AddPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
		Name: "global", Direction: api.PolicyDirection_POLICY_DIRECTION_IMPORT,
		Policies: []*api.Policy{own}, DefaultAction: api.RouteAction_ROUTE_ACTION_REJECT,
	}})
}

func (s *session) dial(ctx context.Context) error {
	hold := uint64(time.Duration(s.peer.HoldTime) / time.Second)
	peer := &api.Peer{
		Conf:         &api.PeerConf{NeighborAddress: s.ends.Remote.String(), PeerAsn: s.peer.ASN, AuthPassword: s.password},
		Timers:       &api.Timers{Config: &api.TimersConfig{ConnectRetry: retrySeconds, HoldTime: hold, KeepaliveInterval: hold / 3}},
		Transport:    &api.Transport{RemotePort: uint32(s.peer.Port)},
		EbgpMultihop: &api.EbgpMultihop{Enabled: s.peer.Multihop != 0, MultihopTtl: uint32(s.peer.Multihop)},
	}
	if s.ends.Local.IsValid() {
		peer.Transport.LocalAddress = s.ends.Local.String()
	}
	for _, afi := range []api.Family_Afi{api.Family_AFI_IP, api.Family_AFI_IP6} {
		family := &api.Family{Afi: afi, Safi: api.Family_SAFI_UNICAST}
		peer.AfiSafis = append(peer.AfiSafis, &api.AfiSafi{Config: &api.AfiSafiConfig{Family: family, Enabled: true}})
	}
	return s.server.AddPeer(ctx, &api.AddPeerRequest{Peer: peer})
}

// redial deletes and adds the peer, because GoBGP otherwise idles for a fixed 5 s after a session has ended.
func (s *session) redial(ctx context.Context) {
	s.redialing.Lock()
	defer s.redialing.Unlock()
	s.moveTo(ctx, s.ends)
}

// moveTo replaces GoBGP's peer. The caller holds redialing.
func (s *session) moveTo(ctx context.Context, ends bfd.Ends) {
	if ctx.Err() != nil {
		return
	}
	var err error
	if s.ends.Remote.IsValid() {
		err = s.server.DeletePeer(ctx, &api.DeletePeerRequest{Address: s.ends.Remote.String()})
	}
	if ends != s.ends {
		s.stopBFD()
		s.ends = ends
		s.applyBFD()
	}
	if err = errors.Join(err, s.dial(ctx)); err != nil {
		s.state.fail(err.Error())
	}
}

func (s *session) close() {
	s.redialing.Lock()
	defer s.redialing.Unlock()
	s.state.close()
	s.cancel()
	s.server.Stop()
	s.stopBFD()
}

func (s *session) report() (report.Peer, []wire.Family) {
	p, families := s.state.report()
	s.redialing.Lock()
	defer s.redialing.Unlock()
	p.Address, p.Interface, p.ASN = s.ends.Remote.WithZone(""), s.peer.Interface, s.peer.ASN
	if s.bfd != nil {
		p.BFD = s.bfd.State()
	} else if s.timers != (config.BFD{}) {
		p.BFD = "down"
	}
	return p, families
}
