package admin

import "net/http"

type inspector interface{}

func routeFlows(*http.ServeMux, inspector) {}
