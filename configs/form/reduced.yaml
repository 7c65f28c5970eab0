_target_: anf.forms.reduced.Reduced
