package lab

import "context"

// StartAgain runs a successor to a weir that has ended, with the same binary and socket.
func (l *Lab) StartAgain(ctx context.Context, ended *Weir, config string) (*Weir, error) {
	return l.StartWeir(ctx, l.Balancer, ended.binary, config)
}
