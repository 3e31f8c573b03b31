package main

import "context"

func (s *session) fullNAT(ctx context.Context) error {
	translated := load{million, 100, "-forward=fullnat"}
	ipip, full, opening := s.dataplane(ctx, usual), s.dataplane(ctx, translated), s.dataplane(ctx, translated)
	defer ipip.stop()
	defer full.stop()
	defer opening.stop()
	err := s.alternate(s.repeats, ipip.probe("ipip beside fullnat", "established"), full.probe("fullnat", "established"),
		full.probe("fullnat replies", "replies"), opening.probe("fullnat opening", "opening"))
	if err != nil {
		return err
	}
	fresh := s.dataplane(ctx, translated)
	defer fresh.stop()
	return s.alternate(1, fresh.probe("fullnat memory", "memory"))
}
