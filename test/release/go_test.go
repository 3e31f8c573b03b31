package release

import (
	"fmt"
	"go/types"
	"iter"
	"strings"
	"testing"
)

// goNames lists the exported names of the packages that other modules can import.
func goNames(t *testing.T, _ string) (names []string) {
	for _, p := range sources(t) {
		if isInternal(p.Package) || p.Name() == "main" {
			continue
		}
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				names = append(names, declaration(strings.TrimPrefix(p.Path(), module)+"."+name, object)...)
			}
		}
	}
	return names
}

func declaration(name string, object types.Object) []string {
	switch o := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("%s const %s = %s", name, spell(o.Type()), o.Val().ExactString())}
	case *types.Var:
		return []string{name + " var " + spell(o.Type())}
	case *types.TypeName:
		return append(definition(name, o.Type()), methods(name, o.Type())...)
	}
	return []string{name + " " + spell(object.Type())}
}

// definition gives each field of a struct a line, since more may be added. An interface is one
// line, since a new method would break those who implement it.
func definition(name string, t types.Type) []string {
	head := name + " type"
	if named, ok := t.(*types.Named); ok {
		head += typeParams(named.TypeParams())
	}
	s, ok := t.Underlying().(*types.Struct)
	if !ok {
		return []string{head + " " + spell(t.Underlying())}
	}
	facts := []string{head + " struct"}
	for f := range s.Fields() {
		if f.Exported() {
			facts = append(facts, name+"."+f.Name()+" field "+spell(f.Type()))
		}
	}
	return facts
}

// methods leaves out those promoted from an internal type, such as a Dataplane's handles.
func methods(name string, t types.Type) (facts []string) {
	onValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		f := m.Obj()
		if !f.Exported() || len(m.Index()) > 1 && isInternal(f.Pkg()) {
			continue
		}
		facts = append(facts, name+"."+f.Name()+" method "+spell(f.Type()))
		if onValue.Lookup(f.Pkg(), f.Name()) != nil {
			facts = append(facts, name+"."+f.Name()+" has a value receiver")
		}
	}
	return facts
}

// spell writes a type without what may change freely: the names of parameters and of internal types.
func spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Basic:
		return types.Typ[t.Kind()].Name() // byte is uint8
	case *types.Named:
		return spellNamed(t)
	case *types.Pointer:
		return "*" + spell(t.Elem())
	case *types.Slice:
		return "[]" + spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), spell(t.Elem()))
	case *types.Map:
		return "map[" + spell(t.Key()) + "]" + spell(t.Elem())
	case *types.Signature:
		return spellFunc(t)
	case *types.Interface:
		if t.IsMethodSet() {
			return "interface{" + join(t.Methods(), func(m *types.Func) string { return m.Name() + " " + spell(m.Type()) }) + "}"
		}
	}
	return types.TypeString(t, (*types.Package).Name)
}

func spellNamed(t *types.Named) string {
	name, p := t.Obj().Name(), t.Obj().Pkg()
	if isInternal(p) {
		return "internal"
	}
	if p != nil {
		name = strings.TrimPrefix(p.Path(), module) + "." + name
	}
	if t.TypeArgs().Len() > 0 {
		name += "[" + join(t.TypeArgs().Types(), spell) + "]"
	}
	return name
}

func spellFunc(f *types.Signature) string {
	typeOf := func(v *types.Var) string { return spell(v.Type()) }
	text := "func" + typeParams(f.TypeParams()) + "(" + join(f.Params().Variables(), typeOf)
	if f.Variadic() {
		text += "..."
	}
	text += ")"
	if f.Results().Len() > 0 {
		text += " (" + join(f.Results().Variables(), typeOf) + ")"
	}
	return text
}

func typeParams(params *types.TypeParamList) string {
	if params.Len() == 0 {
		return ""
	}
	return "[" + join(params.TypeParams(), func(p *types.TypeParam) string { return p.String() + " " + spell(p.Constraint()) }) + "]"
}

func join[T any](items iter.Seq[T], text func(T) string) string {
	var parts []string
	for item := range items {
		parts = append(parts, text(item))
	}
	return strings.Join(parts, ", ")
}
