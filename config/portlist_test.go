package config

import (
	"encoding/json"
	"reflect"
	"testing"
)

func TestPortAndProtocolLists(t *testing.T) {
	text := edit(svc0+"port=[443, 80, 8000-8100, 81]", svc0+"protocol=[udp, tcp]").String()
	c := mustParse(t, text)
	s := &c.Services[0]
	if s.Port != (PortRange{443, 443}) || s.Protocol != UDP || s.PortText() != "80-81,443,8000-8100" || s.ProtocolText() != "tcp,udp" {
		t.Errorf("got %+v", s)
	}
	wantRoundTrip(t, c)
	var decoded Config
	if err := json.Unmarshal(toJSON(t, c), &decoded); err != nil || !reflect.DeepEqual(&decoded, c) {
		t.Errorf("decoded %+v, %v", decoded, err)
	}
	if err := validate(t, compileSchema(t), text); err != nil {
		t.Error(err)
	}
	wantSame(t, mustParse(t, edit(svc0+"port=[80]", svc0+"protocol=[TCP]").String()), mustParse(t, edit().String()))
}

func TestBadLists(t *testing.T) {
	const both, other = svc0 + "protocol=[tcp, udp]", "services[1]."
	second := []string{other + "name=dns", other + "vip=198.51.100.1", other + "backends[0].address=192.0.2.11"}
	for key, cases := range map[string][][]string{
		svc0 + "port":                   {{svc0 + "port=[]"}},
		svc0 + "port[1]":                {{svc0 + "port=[80, 0]"}, {svc0 + "port=[80, 80]", both}, {svc0 + "port=[any, 80]"}, {svc0 + "port=[80, [81]]"}},
		svc0 + "protocol":               {{svc0 + "protocol=[]"}},
		svc0 + "protocol[1]":            {{svc0 + "protocol=[tcp, tcp]"}, {svc0 + "protocol=[tcp, sctp]"}},
		svc0 + "affinity":               {{svc0 + "protocol=[udp, tcp]", svc0 + "affinity=packet"}},
		svc0 + "fullnat.proxy_protocol": {and(withFullNAT, both, svc0+"fullnat.proxy_protocol=v2")},
		backend0 + "port":               {{svc0 + "forward=nat", svc0 + "port=[80, 443]", backend0 + "port=8080"}},
		other + "port":                  {and(second, svc0+"port=[80, 53]", both, other+"port=53", other+"protocol=udp")},
		other + "backends[0].address": {and(second, svc0+"forward=nat", svc0+"port=[80, 53]", both,
			other+"vip=198.51.100.2", other+"forward=nat", other+"port=53", other+"protocol=udp")},
	} {
		for _, settings := range cases {
			if got := problemsOf(t, edit(settings...).String()); len(got) != 1 || got[0].Key != key {
				t.Errorf("%q gives %+v, want one problem at %s", settings, got, key)
			}
		}
	}
}
